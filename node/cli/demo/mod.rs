//! `demo`: a scene with a queue, an override, a late entrant and a mayday.

mod stage;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use miette::{IntoDiagnostic, Result, miette};
use talkaround_console::{Client, words};
use talkaround_protocol::api::{Command, Event};
use talkaround_sim::SPEECH;
use talkaround_store::Error;

use self::stage::Stage;
use crate::{run, ui};

const FOLDER: &str = "talkaround-demo";
const LISTENER: (&str, &str) = ("engine2", "47.3769,8.5417");
/// Each teammate, where they stand, and what they say.
const CAST: [(&str, &str, &[u8]); 3] = [
    ("engine1", "47.3775,8.5424", SPEECH[0]),
    ("chief", "47.3762,8.5409", SPEECH[1]),
    ("rescue4", "47.3779,8.5411", SPEECH[2]),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Join the team yourself, at the console and with your own microphone
    #[arg(long)]
    live: bool,
}

enum Cue {
    SwitchOn,
    CancelAlertOf(&'static str),
    Do(Command),
}

/// Each cue's time in milliseconds, the teammate that it is for, and what they do.
const SCENE: [(u64, &str, Cue); 11] = [
    (400, "engine1", Cue::Do(Command::PRESS)),
    (3400, "chief", Cue::Do(Command::PRESS)),
    (3700, "engine1", Cue::Do(Command::Release)),
    (4800, "rescue4", Cue::SwitchOn),
    (6300, "engine1", Cue::Do(Command::PRESS)),
    (7700, "chief", Cue::Do(Command::Release)),
    (9700, "rescue4", Cue::Do(Command::Alert)),
    (10_300, "rescue4", Cue::Do(Command::PRESS)),
    (10_600, "engine1", Cue::Do(Command::Release)),
    (14_600, "rescue4", Cue::Do(Command::Release)),
    (15_000, "chief", Cue::CancelAlertOf("rescue4")),
];
const CURTAIN_MS: u64 = 15_700;

struct Play<'a> {
    stage: Stage,
    clients: BTreeMap<&'static str, Client>,
    stop: &'a AtomicBool,
    narrate: bool,
    pressed: BTreeMap<&'static str, Instant>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    if args.live && !run::has_terminal() {
        return Err(miette!(help = "leave out --live", "the live demo needs a terminal"));
    }
    let stop = ui::stop_flag();
    let mut stage = Stage::provision()?;
    let folder = (!args.live).then(fresh_folder).transpose()?;
    let files = folder.iter().flat_map(|folder| {
        [
            ("--speaker", folder.join("heard.wav")),
            ("--capture", folder.join("capture.pcapng")),
            ("--mic", "none".into()),
        ]
    });
    let flags: Vec<OsString> = files.flat_map(|(flag, path)| [flag.into(), path.into()]).collect();
    let clients = BTreeMap::from([(LISTENER.0, stage.switch_on(LISTENER.0, LISTENER.1, &flags)?)]);
    let socket = stage.socket(LISTENER.0);
    let mut play =
        Play { stage, clients, stop: &stop, narrate: !args.live, pressed: BTreeMap::new() };
    play.switch_on("engine1")?;
    play.switch_on("chief")?;
    let Some(folder) = folder else { return live(&socket, play) };
    ui::say(
        "Three handsets are on loopback, each a process of its own with keys from a signed bundle.\n",
    )?;
    play.scene()?;
    drop(play);
    let folder = folder.display();
    ui::say(format!(
        "\n{folder}/heard.wav is what engine2 heard.\n{folder}/capture.pcapng has its messages, for Wireshark or `tshark -r`."
    ))
}

/// Makes a folder with a new name, so that an earlier demo's files are kept.
fn fresh_folder() -> Result<PathBuf> {
    let names =
        std::iter::once(FOLDER.to_owned()).chain((2..).map(|number| format!("{FOLDER}-{number}")));
    let folder = names.map(PathBuf::from).find(|path| !path.exists()).unwrap_or_default();
    std::fs::create_dir(&folder).map_err(Error::io("create", &folder))?;
    Ok(folder)
}

/// Plays the scene around the user, with pauses for them to talk in.
fn live(socket: &Path, mut play: Play<'_>) -> Result<()> {
    const PAUSE: Duration = Duration::from_secs(12);
    let stop = play.stop;
    std::thread::scope(|scope| {
        // The teammates stay on this thread, since a handset stops with the thread that started it.
        let console = scope.spawn(|| {
            let shown = run::show_console(socket, None, || stop.load(Relaxed));
            stop.store(true, Relaxed);
            shown
        });
        let mut played = play.wait(Instant::now(), PAUSE / 4);
        while played.is_ok() && !stop.load(Relaxed) {
            played = play.scene().and_then(|()| play.wait(Instant::now(), PAUSE));
        }
        stop.store(true, Relaxed);
        console.join().map_err(|_| miette!("the console failed"))?.and(played)
    })
}

impl Play<'_> {
    fn switch_on(&mut self, user: &'static str) -> Result<()> {
        for (_, position, speech) in CAST
            .iter()
            .filter(|(name, ..)| *name == user && !self.clients.contains_key(user))
            .collect::<Vec<_>>()
        {
            let flags = self.stage.speaking(user, speech)?;
            self.clients.insert(user, self.stage.switch_on(user, position, &flags)?);
        }
        Ok(())
    }

    fn tell(&self, since: Duration, user: &str, text: &str) -> Result<()> {
        if self.narrate {
            ui::say(format!("{:6.2} s  {user:8} {text}", since.as_secs_f64()))
        } else {
            Ok(())
        }
    }

    fn scene(&mut self) -> Result<()> {
        let began = Instant::now();
        for (at_ms, user, cue) in SCENE {
            self.wait(began, Duration::from_millis(at_ms))?;
            let command = match cue {
                _ if self.stop.load(Relaxed) => return Ok(()),
                Cue::SwitchOn => {
                    self.tell(began.elapsed(), user, "is switched on, in mid-call")?;
                    self.switch_on(user)?;
                    continue;
                }
                Cue::CancelAlertOf(other) => Command::CancelAlert { user: Some(other.to_owned()) },
                Cue::Do(command) => command,
            };
            if command == Command::PRESS {
                self.tell(began.elapsed(), user, "presses the button")?;
                self.pressed.insert(user, Instant::now());
            }
            let done = self.clients.get_mut(user).map(|client| client.ask(&command)).transpose();
            // A live user may have changed the scene, so that a cue no longer fits.
            if self.narrate {
                done.into_diagnostic()?;
            }
        }
        self.wait(began, Duration::from_millis(CURTAIN_MS))
    }

    /// Narrates what happens, until `until` has passed since `began`.
    fn wait(&mut self, began: Instant, until: Duration) -> Result<()> {
        while began.elapsed() < until && !self.stop.load(Relaxed) {
            std::thread::sleep(Duration::from_millis(5));
            let mut lines = Vec::new();
            for (user, client) in &mut self.clients {
                lines.extend(
                    std::iter::from_fn(|| client.next(Duration::ZERO).ok().flatten())
                        .map(|line| (*user, line)),
                );
            }
            lines.sort_by_key(|(_, line)| line.at);
            for (user, line) in lines {
                let wait = match line.event {
                    Event::FloorGranted { .. } => self.pressed.remove(user).map(|pressed| {
                        format!(", {} ms after the press", (line.at - pressed).as_millis())
                    }),
                    Event::FloorQueued { .. }
                    | Event::FloorRevoked { .. }
                    | Event::FloorReleased { .. }
                    | Event::AlertRaised(_)
                    | Event::AlertAcknowledged { .. } => None,
                    // A talker's event comes again with their location, and is narrated only once.
                    Event::Talker(ref talker)
                        if talker.location.is_some()
                            && (user == LISTENER.0
                                || user == "rescue4" && talker.user == "chief") =>
                    {
                        None
                    }
                    Event::Alert(_)
                    | Event::AlertCancelled { .. }
                    | Event::GroupEmergencyCancelled { .. }
                        if user == LISTENER.0 =>
                    {
                        None
                    }
                    _ => continue,
                };
                self.tell(
                    line.at.saturating_duration_since(began),
                    user,
                    &(words::describe(&line.event).unwrap_or_default() + &wait.unwrap_or_default()),
                )?;
            }
        }
        Ok(())
    }
}
