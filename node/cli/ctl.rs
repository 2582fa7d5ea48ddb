//! `ctl`: each of its verbs is the control command of the same name.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use clap::Parser;
use miette::{Result, miette};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use talkaround_console::{Client, ClientError, gpx, words};
use talkaround_protocol::api::{CallTarget, EchoVerdict, Event};
use talkaround_store::files;
use talkaround_store::output::{Kind, Output};

use crate::place::Place;
use crate::ui;

const ECHO_WITHIN: Duration = Duration::from_secs(20);
const OUTCOME_WITHIN: Duration = Duration::from_secs(6);

#[derive(clap::Args)]
#[command(
    after_help = "A USER or GROUP is its name in the fleet file, not its alias; `ctl status` shows both."
)]
pub(crate) struct Args {
    #[command(flatten)]
    place: Place,
    #[command(subcommand)]
    verb: Verb,
}

fn on_or_off(text: &str) -> Result<bool, &'static str> {
    [("on", true), ("off", false)]
        .into_iter()
        .find(|(word, _)| *word == text)
        .map(|(_, on)| on)
        .ok_or("write on or off")
}

fn timeout(text: &str) -> Result<Value, String> {
    if ["infinite", "never"].contains(&text) {
        Ok(json!("infinite"))
    } else {
        ui::duration(text).map(|span| json!(span.as_secs_f64()))
    }
}

/// No argument can hold this character, so it can mark a word that is not a flag.
const SHIELD: &str = "\0";

/// Marks the words of a text or a position that begin with a minus sign and yet are no flags, such as
/// `-12°C`. Telling clap to take any word would make a late `--user` part of a text to the group.
pub(crate) fn shielded(words: impl IntoIterator<Item = OsString>) -> Vec<OsString> {
    let mut is_in_words = false;
    let shield = |word: OsString| {
        let text = word.to_string_lossy();
        let rest = text.trim_start_matches('-');
        let is_flag = text == "--"
            || text == "-h"
            || text.starts_with("--") && rest.starts_with(char::is_alphabetic);
        let needs_shield = is_in_words && text.starts_with('-') && !is_flag;
        is_in_words |= text == "text" || text == "position";
        if needs_shield { format!("{SHIELD}{text}").into() } else { word }
    };
    words.into_iter().map(shield).collect()
}

fn as_one_text<S: Serializer>(words: &[String], serializer: S) -> Result<S::Ok, S::Error> {
    (!words.is_empty()).then(|| words.join(" ").replace(SHIELD, "")).serialize(serializer)
}

#[derive(clap::Subcommand, Serialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
enum Verb {
    /// Press the talk button; it stays down until `release`
    Press {
        /// Talk to this group, and not to the selected one
        #[arg(long)]
        group: Option<String>,
        /// The kind of call; in mid-burst, an upgrade
        #[arg(long, default_value = "normal", value_parser = ["normal", "imminent-peril", "emergency", "broadcast", "system"])]
        call_type: String,
    },
    /// Let go of the talk button
    Release,
    /// Print everything that a console shows, as JSON
    Status,
    /// Print each event as a line of JSON, until the handset stops
    Watch {
        /// In plain words instead
        #[arg(long)]
        text: bool,
    },
    /// Choose the group that `press` talks to
    Select { group: String },
    /// Listen to a group
    Affiliate {
        group: String,
        /// Do it for another user, as a dispatcher
        #[arg(long)]
        user: Option<String>,
    },
    /// Stop listening to a group
    Deaffiliate {
        group: String,
        /// Do it for another user, as a dispatcher
        #[arg(long)]
        user: Option<String>,
    },
    /// Ask for your place in the queue
    QueuePosition,
    /// Call a user privately
    Call {
        /// Their name in the fleet file, not their alias
        user: String,
        /// `manual` rings; `forced` is answered whatever their profile says
        #[arg(long, default_value = "automatic", value_parser = ["automatic", "manual", "forced"])]
        mode: String,
        /// As an emergency call; in a call with that user, an upgrade
        #[arg(long)]
        emergency: bool,
    },
    /// Answer the private call that rings
    Answer,
    /// Reject the private call that rings
    Reject,
    /// End the private call
    HangUp,
    /// Write a text, by default to the selected group
    Text {
        /// Up to 500 characters
        #[arg(required = true, value_name = "WORDS")]
        #[serde(serialize_with = "as_one_text")]
        text: Vec<String>,
        #[arg(long, conflicts_with = "user")]
        group: Option<String>,
        #[arg(long)]
        user: Option<String>,
    },
    /// Print every stored text as JSON, the oldest first
    Texts {
        /// Only those of this group
        #[arg(long, conflicts_with = "user")]
        group: Option<String>,
        /// Only those between you and this user
        #[arg(long)]
        user: Option<String>,
    },
    /// Take the unread mark off texts
    MarkRead {
        /// Their IDs, from `texts`
        #[arg(required = true)]
        ids: Vec<String>,
    },
    /// Choose one of the fleet's statuses, such as "on scene"; with none, clear yours
    SetStatus {
        #[serde(serialize_with = "as_one_text")]
        status: Vec<String>,
    },
    /// Play the last burst that was heard again, or one from `heard` in the status
    Replay { id: Option<u32> },
    /// Stop a replay
    StopReplay,
    /// Print where everyone has been, as JSON
    Tracks {
        /// Write a GPX file instead
        #[arg(long, value_name = "FILE")]
        #[serde(skip)]
        gpx: Option<PathBuf>,
    },
    /// Give the level of a battery that Linux does not know of; with none, say that there is none
    Battery { percent: Option<u8> },
    /// Raise an emergency alert
    Alert,
    /// Leave the emergency state, or cancel another user's alert
    CancelAlert { user: Option<String> },
    /// Tell the sender of an alert that a person has seen it
    AnswerAlert { user: String },
    /// Answer an alert, and turn the talk button to its sender; with no user, turn it back
    TalkTo { user: Option<String> },
    /// Silence one user's alert; with no user, silence all and forget those that have gone out of reach
    DismissAlerts { user: Option<String> },
    /// Take an alert whose sender is out of reach off this handset's display
    ForgetAlert {
        user: String,
        /// Do not ask first
        #[arg(long)]
        #[serde(skip)]
        yes: bool,
    },
    /// End the emergency or imminent peril of a group, or of the private call
    CancelEmergency { group: Option<String> },
    /// Acknowledge a call's set-up
    Acknowledge,
    /// Talk without the acknowledgements that are missing
    Proceed,
    /// As a group's owner, set what its calls wait for
    SetAcknowledgement {
        group: String,
        /// How many members
        #[arg(long)]
        minimum: Option<u16>,
        /// Which users; with no names, nobody
        #[arg(long, value_name = "USER,...", value_delimiter = ',', num_args = 0..=1)]
        required: Option<Vec<String>>,
        /// Such as 5s, or `infinite`
        #[arg(long = "timeout", value_name = "TIME", value_parser = timeout)]
        timeout_s: Option<Value>,
        /// What happens then
        #[arg(long, value_parser = ["proceed", "abandon"])]
        on_timeout: Option<String>,
    },
    /// Sign in as a user whose profile is installed
    SignIn { user: String, pin: Option<String> },
    /// Sign out; or sign another user out, as a dispatcher
    SignOut { user: Option<String> },
    /// Tell the handset where it is: degrees, degrees with minutes, a geo: link, UTM or MGRS
    Position {
        #[arg(required = true, value_name = "POSITION")]
        #[serde(serialize_with = "as_one_text")]
        text: Vec<String>,
    },
    /// Share or withhold your position
    ShareLocation {
        #[arg(value_name = "on|off", value_parser = on_or_off, action = clap::ArgAction::Set)]
        on: bool,
    },
    /// Sound a tone when a normal call starts, or not
    CallTone {
        #[arg(value_name = "on|off", value_parser = on_or_off, action = clap::ArgAction::Set)]
        on: bool,
    },
    /// Choose how alerts sound, within your profile's policy
    AlertStyle {
        #[arg(value_parser = ["siren", "tone", "silent"])]
        style: String,
    },
    /// Use only the direct path, or let the handset choose
    DirectPath {
        #[arg(value_name = "on|off", value_parser = on_or_off, action = clap::ArgAction::Set)]
        on: bool,
    },
    /// Set the speaker's gain, in decibels
    Volume {
        #[arg(allow_hyphen_values = true)]
        db: f32,
    },
    /// Set the gain of tones against speech, in decibels
    ToneVolume {
        #[arg(allow_hyphen_values = true)]
        db: f32,
    },
    /// Record four seconds, play them back, and say whether the level is right; nothing is sent
    EchoTest,
    /// Set the microphone's gain, in decibels
    MicGain {
        #[arg(allow_hyphen_values = true)]
        db: f32,
    },
}

/// Makes a control command of the words that are typed on the console's command line.
pub(crate) fn parse_words(line: &str) -> Result<Value, String> {
    #[derive(Parser)]
    #[command(no_binary_name = true)]
    struct Words {
        #[command(subcommand)]
        verb: Verb,
    }
    let brief = |error: clap::Error| {
        error
            .to_string()
            .lines()
            .take_while(|line| !line.starts_with("Usage"))
            .map(str::trim)
            .collect::<Vec<_>>()
            .join(" ")
    };
    Ok(json!(
        Words::try_parse_from(shielded(line.split_whitespace().map(OsString::from)))
            .map_err(brief)?
            .verb
    ))
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut client = args.place.connect()?;
    let failed = |error: ClientError| miette!("{}", words::plain(&error.to_string()));
    if let Verb::Watch { text } = args.verb {
        return watch(&mut client, text);
    }
    if let Verb::ForgetAlert { user, yes: false } = &args.verb {
        ui::confirm(&format!("{user} may still need help. Forget their alert?"))?;
    }
    if let Verb::Texts { group, user } = &args.verb {
        let with = group.clone().map(CallTarget::Group).or(user.clone().map(CallTarget::User));
        return ui::say_json(&json!({ "texts": client.texts(with.as_ref()).map_err(failed)? }));
    }
    let own = client.status().map_err(failed)?.user;
    let mut request = json!(args.verb);
    // A press must outlast this command.
    if let Verb::Press { .. } = args.verb {
        request["latch"] = json!(true);
    }
    let reply = client.ask(&request).map_err(failed)?;
    match &args.verb {
        Verb::Tracks { gpx: Some(path) } => {
            let gpx = gpx::from_reply(&reply, SystemTime::now());
            // An empty file must not replace an earlier export.
            if !gpx.contains("<trkpt") {
                return Err(miette!(
                    "there are no tracks yet, so {} was not written",
                    path.display()
                ));
            }
            Ok(Output::at(path, Kind::Gpx, &[])?.save(gpx, files::PRIVATE)?)
        }
        Verb::Status | Verb::Tracks { .. } => ui::say_json(&reply),
        Verb::EchoTest => await_echo(&mut client),
        Verb::Affiliate { user: user @ Some(_), .. }
        | Verb::Deaffiliate { user: user @ Some(_), .. }
        | Verb::SignOut { user: user @ Some(_) }
            if *user != own =>
        {
            let outcome = client.wait_for(OUTCOME_WITHIN, |event| matches!(event, Event::Instructed { user: whom, .. } if Some(whom) == user.as_ref()));
            match outcome.map_err(failed)?.map(|line| line.event) {
                Some(Event::Instructed { error: Some(error), .. }) => Err(miette!("{error}")),
                _ => Ok(()),
            }
        }
        _ => Ok(()),
    }
}

fn await_echo(client: &mut Client) -> Result<()> {
    ui::note("Speak now, as you would in a call. You will then hear yourself.");
    let ended = client.wait_for(ECHO_WITHIN, |event| matches!(event, Event::EchoTest(_)));
    let Some(Event::EchoTest(result)) =
        ended.map_err(|error| miette!("{error}"))?.map(|line| line.event)
    else {
        return Err(miette!("the echo test did not end"));
    };
    let text = words::echo_result(&result);
    if matches!(result.verdict, EchoVerdict::Good | EchoVerdict::Noisy) {
        ui::say(text)
    } else {
        Err(miette!("{text}"))
    }
}

fn watch(client: &mut Client, text: bool) -> Result<()> {
    while let Ok(line) = client.next(Duration::from_secs(3600)) {
        let shown =
            line.and_then(|line| if text { words::describe(&line.event) } else { Some(line.json) });
        shown.into_iter().try_for_each(ui::say)?;
    }
    Ok(())
}
