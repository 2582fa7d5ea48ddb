//! The `doctor` and `devices` verbs.

use std::time::Duration;

use miette::{Result, miette};
use talkaround_console::Client;
use talkaround_protocol::api::{AlertStatus, KeyAge, PeerStatus, Status, Subject};
use talkaround_runtime::doctor::{Check, Verdict, check_basics, check_devices};
use talkaround_runtime::{Config, Runtime};
use talkaround_store::Store;

use crate::{run, ui};

/// The doctor listens for this long, which is enough for two hellos and so for a round trip.
const LISTEN_FOR: Duration = Duration::from_secs(5);
const BAD_LOSS_PERCENT: u8 = 25;
const SLOW_MS: u32 = 80;
const FAINT_DB: f32 = -30.0;
/// This many dropped frames of one cause say nothing.
const STRAY_FRAMES: u64 = 2;

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub run: run::Args,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut config = args.run.config(&args.run.place.running())?;
    let running = args.run.place.connect().ok().and_then(|mut client| client.status().ok());
    if let Some(status) = running.as_ref()
        && config.interfaces.is_empty()
    {
        config.interfaces = status
            .devices
            .links
            .keys()
            .filter(|name| !["libp2p", "multicast"].contains(&name.as_str()))
            .cloned()
            .collect();
        if status.devices.links.keys().all(|name| name == "libp2p") {
            config.transport = talkaround_runtime::Transport::Libp2p;
        }
    }
    let mut checks = check_basics(&config);
    checks.extend(check_fleet(&config));
    let can_listen = checks.iter().all(|check| check.verdict != Verdict::Failed);
    match running {
        Some(status) => {
            checks.extend(check_running(&status).into_iter().chain(check_peers(&status)))
        }
        None => {
            checks.extend(check_devices(&config));
            checks.extend(
                can_listen
                    .then(|| {
                        listen(config)
                            .map_or_else(|check| vec![check], |status| check_listened(&status))
                    })
                    .into_iter()
                    .flatten(),
            );
        }
    }
    if args.json {
        ui::say_json(&checks)?;
    }
    if !args.json {
        for Check { check, verdict, finding, remedy } in &checks {
            let mark = ["ok  ", "WARN", "FAIL"][*verdict as usize];
            ui::say(format!(
                "{mark} {check:10} {finding}{}",
                remedy
                    .as_ref()
                    .map(|remedy| format!("\n{:16}remedy: {remedy}", ""))
                    .unwrap_or_default()
            ))?;
        }
    }
    match checks.iter().filter(|check| check.verdict == Verdict::Failed).count() {
        0 => Ok(()),
        failed => Err(miette!("{failed} of {} checks failed", checks.len())),
    }
}

/// Runs the handset for a moment with no microphone or speaker, to see which peers it finds.
fn listen(config: Config) -> Result<Status, Check> {
    let failed = |cause: &dyn std::fmt::Display| {
        Check::failed(
            "peers",
            format!("cannot listen: {cause}"),
            "try `talkaround run --headless`, and read its log",
        )
    };
    let folder = tempfile::tempdir().map_err(|error| failed(&error))?;
    let control = folder.path().join("control.sock");
    let none = Some("none".to_owned());
    let Config { state_dir, user, interfaces, ip_version, transport, peers, listen_port, .. } =
        config;
    let config = Config {
        state_dir,
        user,
        interfaces,
        ip_version,
        transport,
        peers,
        listen_port,
        control: control.clone(),
        mic: none.clone(),
        speaker: none,
        only_greets: true,
        ..Config::default()
    };
    let runtime = Runtime::start(config).map_err(|error| Check::of_error("peers", &error))?;
    let asker = std::thread::spawn(move || {
        let status = Client::connect(&control).and_then(|mut client| {
            client.wait_for(LISTEN_FOR, |_| false)?;
            client.status()
        });
        run::stop_runtime();
        status
    });
    runtime.run().map_err(|error| Check::of_error("peers", &error))?;
    asker.join().map_err(|_| failed(&"it stopped"))?.map_err(|error| failed(&error))
}

fn check_running(status: &Status) -> Vec<Check> {
    let devices = &status.devices;
    let warned: Vec<_> =
        devices.warnings.iter().map(|(about, message)| Check::of_warning(about, message)).collect();
    let mut checks = vec![Check::ok("handset", format!("running, path: {}", status.path))];
    let open = [("microphone", &devices.microphone), ("speaker", &devices.speaker)];
    checks.extend(
        open.into_iter()
            .filter(|(check, _)| warned.iter().all(|warning| warning.check != *check))
            .map(|(check, name)| Check::ok(check, name.as_deref().unwrap_or("none, as asked"))),
    );
    let gaps = [("speaker", devices.underruns), ("microphone", devices.overruns)];
    checks.extend(gaps.into_iter().filter(|(_, gaps)| *gaps > 0).map(|(check, gaps)| {
        Check::warning(
            check,
            format!("this computer was late with the sound; gaps since the start: {gaps}"),
            "the buffer grows by itself; if the count still rises, stop other programs",
        )
    }));
    if status.user.is_some() && !status.groups.iter().any(|group| group.affiliated) {
        checks.push(Check::failed(
            "handset",
            "it listens to no group",
            "`talkaround ctl affiliate GROUP`",
        ));
    }
    let gains =
        [("speaker", "volume", devices.volume_db), ("microphone", "mic-gain", devices.mic_gain_db)];
    checks.extend(gains.into_iter().filter(|(.., db)| *db <= FAINT_DB).map(
        |(check, command, db)| {
            Check::warning(
                check,
                format!("it is turned down to {db:.0} dB"),
                format!("`talkaround ctl {command} 0`"),
            )
        },
    ));
    checks.extend(warned);
    checks
}

/// What the doctor's own handset found. Its ports are not the user's, so only its keys and its
/// version matter.
fn check_listened(status: &Status) -> Vec<Check> {
    let warnings = status.devices.warnings.iter();
    let shared = warnings
        .filter(|(about, _)| matches!(Subject::of(about), Some(Subject::Keys | Subject::Version)));
    shared
        .map(|(about, message)| Check::of_warning(about, message))
        .chain(check_peers(status))
        .collect()
}

/// Names the fleet, so that two users who cannot hear each other can compare theirs.
fn check_fleet(config: &Config) -> Option<Check> {
    let authority = Store::at(&config.state_dir).authority()?;
    let id = data_encoding::HEXUPPER.encode(&authority.0[..4]);
    Some(Check::ok("fleet", format!("ID {id}, which must be the same on every handset")))
}

/// Nobody is in reach. Another fleet uses another address, so its frames are seldom even seen.
fn check_solitude(status: &Status) -> Check {
    const OTHER_FLEET: &str = "if `talkaround doctor` shows another fleet ID on the other handset, \
        one of you has another fleet's bundle: install the right one in a new --state-dir";
    if status.foreign_frames > STRAY_FRAMES {
        let finding = format!(
            "nobody of this fleet is heard, but {} frames came from another",
            status.foreign_frames
        );
        Check::failed("keys", finding, OTHER_FLEET)
    } else if status.devices.links.keys().all(|name| name == "libp2p") {
        let why = status.devices.warnings.get("libp2p");
        let remedy = format!(
            "run the others with --transport libp2p or auto too, check each --peer address, and let \
             its UDP port through the firewall; {OTHER_FLEET}"
        );
        Check::failed("peers", why.map_or("no libp2p peer answers", String::as_str), remedy)
    } else {
        let remedy = format!(
            "start another handset nearby, in the same Wi-Fi cell; {OTHER_FLEET}; if the IDs are \
             the same, an access point may block multicast, so try --transport libp2p"
        );
        Check::failed("peers", "nobody is in reach", remedy)
    }
}

/// One line with every cause, and a warning for each cause that points to a fault.
fn check_drops(status: &Status) -> Vec<Check> {
    let dropped = &status.dropped_frames;
    let counts: Vec<_> =
        dropped.iter().map(|(cause, frames)| format!("{frames} {cause}")).collect();
    let all = if counts.is_empty() { "none".to_owned() } else { counts.join(", ") };
    let mut checks = vec![Check::ok("frames", format!("dropped since the start: {all}"))];
    for (cause, frames) in dropped.iter().filter(|(_, frames)| **frames > STRAY_FRAMES) {
        let (why, remedy) = match cause.as_str() {
            "late" => (
                "came too late to be used",
                "turn off Wi-Fi power save, and see whether either computer is overloaded",
            ),
            "unknown-sender" => (
                "came from a handset whose credential did not arrive in time",
                "install the newest bundle here, which has more credentials",
            ),
            "bad-signature" | "unreadable" | "not-a-member" => (
                "came with this fleet's tag but were forged or damaged",
                "tell the administrator, since a handset may have been stolen or modified",
            ),
            "send-queue-full" | "stale-in-queue" | "slow-path" => (
                "could not be sent in time",
                "the link is too slow or too busy: raise its rate, or use another channel",
            ),
            _ => continue,
        };
        checks.push(Check::warning("frames", format!("{frames} frames {why}"), remedy));
    }
    checks
}

fn check_peers(status: &Status) -> Vec<Check> {
    let mut checks: Vec<_> = status
        .peers
        .iter()
        .filter(|peer| peer.in_reach)
        .map(|peer| check_peer(peer, status))
        .collect();
    if status.user.is_none() {
        let remedy = "once it runs, `talkaround ctl sign-in USER`";
        checks.push(Check::failed("handset", "nobody is signed in", remedy));
    } else if checks.is_empty() {
        checks.push(check_solitude(status));
    }
    checks.extend(check_drops(status));
    if let Some(own) = &status.emergency {
        let remedy = "if the emergency is over, `talkaround ctl cancel-alert`";
        checks.push(if own.alert && own.acknowledged_by.is_empty() {
            let remedy =
                format!("mend what else is listed here, or move nearer to others; {remedy}");
            Check::failed("alert", "you are in an emergency, and NOBODY HAS YOUR ALERT", remedy)
        } else {
            Check::warning("alert", "you are in an emergency", remedy)
        });
    }
    checks.extend(status.alerts.iter().map(|AlertStatus { alert, .. }| {
        let finding = format!("{} ({}) has raised an EMERGENCY ALERT", alert.user, alert.alias);
        Check::warning(
            "alert",
            finding,
            format!("help them, and tell them so: `talkaround ctl answer-alert {}`", alert.user),
        )
    }));
    checks
}

fn check_peer(peer: &PeerStatus, status: &Status) -> Check {
    let figure = |value: Option<String>| value.unwrap_or("unknown".to_owned());
    let loss = figure(peer.loss_percent.map(|loss| format!("{loss} %")));
    let round_trip = figure(peer.round_trip_ms.map(|ms| format!("{ms} ms")));
    let link = if peer.hops > 1 {
        format!("{} hops away", peer.hops)
    } else {
        format!("loss {loss}, round trip {round_trip}")
    };
    let finding = format!("{} ({}): {link}", peer.user, peer.alias);
    match peer.keys {
        KeyAge::Newer => Check::failed(
            "keys",
            format!("{finding}; key mismatch: its profile is newer"),
            "install the newest bundle here; this handset may have been revoked",
        ),
        KeyAge::Different => Check::failed(
            "keys",
            format!("{finding}; key mismatch: its issue has the same number, but other keys"),
            "have the administrator run `talkaround provision catch-up`, and issue again",
        ),
        KeyAge::Older => Check::warning(
            "keys",
            format!("{finding}; key mismatch: its profile is older"),
            "wait a few seconds for the update to reach it, or install its newest bundle",
        ),
        _ if !peer.signed_in => Check::warning(
            "peers",
            format!("{finding}; nobody is signed in there"),
            "have them sign in",
        ),
        _ if status.selected.as_ref().is_some_and(|group| !peer.groups.contains(group)) => {
            Check::warning(
                "peers",
                format!("{finding}; not listening to your group"),
                "select a group that you share, or have them affiliate",
            )
        }
        _ if peer.loss_percent >= Some(BAD_LOSS_PERCENT) => Check::warning(
            "peers",
            finding,
            "move closer, put a handset between you, or change the Wi-Fi channel",
        ),
        _ if peer.round_trip_ms >= Some(SLOW_MS) => {
            Check::warning("peers", finding, "turn off Wi-Fi power save on both")
        }
        _ => Check::ok("peers", finding),
    }
}

pub(crate) fn list_devices(json: bool) -> Result<()> {
    let devices = talkaround_runtime::list_devices();
    if json {
        return ui::say_json(&devices);
    }
    for device in &devices {
        let uses = [
            (device.microphone, "--mic"),
            (device.speaker, "--speaker"),
            (device.default, "(default)"),
        ];
        let uses: Vec<_> =
            uses.into_iter().filter_map(|(fits, word)| fits.then_some(word)).collect();
        ui::say(format!("{}\n    {}: {}", device.name, uses.join(" "), device.description))?;
    }
    ui::say(if devices.is_empty() {
        "There is no sound device. --mic and --speaker also take a .wav file, or `none`."
    } else {
        "A .wav file or `none` will do too."
    })
}
