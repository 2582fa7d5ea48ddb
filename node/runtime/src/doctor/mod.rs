//! Looks at the machine for what would keep a handset silent.

mod cell;
mod network;

use std::time::Duration;

use serde::Serialize;
use talkaround_protocol::api::Subject;
use talkaround_protocol::profile::Profile;
use talkaround_store::Store;

use crate::audio::card::AudioDevice;
use crate::audio::devices::Wanted;
use crate::audio::stream::Direction;
use crate::audio::{Endpoint, read_wav};
use crate::{Config, Error, clock, gpsd, hardware};

const ANOTHER_PORT: &str = "plug one in, or pick one from `talkaround devices`";
const UNMUTE: &str = "unmute it, or pick another from `talkaround devices`";
const PLUG_IN: &str = "plug it in, and give the handset's user access to it";

/// How a check came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Ok,
    /// Calls work, but worse than they could.
    Warning,
    Failed,
}

/// One thing that the doctor looked at, what it found, and what to do about that.
#[derive(Clone, Debug, Serialize)]
pub struct Check {
    pub check: &'static str,
    pub verdict: Verdict,
    pub finding: String,
    pub remedy: Option<String>,
}

impl Check {
    /// A check that found nothing wrong.
    pub fn ok(check: &'static str, finding: impl Into<String>) -> Check {
        Check { check, verdict: Verdict::Ok, finding: finding.into(), remedy: None }
    }

    /// A check that found something that makes calls worse.
    pub fn warning(
        check: &'static str,
        finding: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Check {
        Check {
            check,
            verdict: Verdict::Warning,
            finding: finding.into(),
            remedy: Some(remedy.into()),
        }
    }

    /// A check that found something that keeps calls from working.
    pub fn failed(
        check: &'static str,
        finding: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Check {
        Check { verdict: Verdict::Failed, ..Check::warning(check, finding, remedy) }
    }

    /// A failed check, with the cause and the remedy of an error.
    pub fn of_error(check: &'static str, error: &Error) -> Check {
        let remedy = miette::Diagnostic::help(error)
            .map_or("check the path and its permissions".to_owned(), |help| help.to_string());
        Check::failed(check, error.to_string(), remedy)
    }

    /// The check for a running handset's warning.
    pub fn of_warning(about: &str, message: &str) -> Check {
        use Subject::*;
        use Verdict::{Failed, Warning};
        let (check, verdict, remedy) = match Subject::of(about) {
            Some(Microphone) => ("microphone", Failed, ANOTHER_PORT),
            Some(Speaker) => ("speaker", Failed, ANOTHER_PORT),
            Some(Silence | MutedMicrophone) => ("microphone", Failed, UNMUTE),
            Some(MutedSpeaker) => ("speaker", Failed, UNMUTE),
            Some(Clipping) => {
                ("microphone", Failed, "turn it down, and try `talkaround ctl echo-test`")
            }
            Some(Headset) => {
                ("handset", Failed, "open the page on the phone again, or plug a speaker in")
            }
            Some(Button(_)) => ("button", Failed, PLUG_IN),
            Some(Lamp(_)) => ("handset", Failed, PLUG_IN),
            Some(Interfaces | Radio(_)) => (
                "link",
                Failed,
                "mend what the `interface` and `multicast` checks find, or name another --interface",
            ),
            Some(Libp2p) => (
                "libp2p",
                Warning,
                "start the peer with a bundle of this fleet, check its address and the route to it, \
                 and let its UDP port through the firewall",
            ),
            Some(Disk) => {
                ("handset", Failed, "stop whatever keeps the disk busy, or replace the memory card")
            }
            Some(Gpsd) => (
                "gpsd",
                Warning,
                "start gpsd, plug the receiver in, and give its antenna a view of the sky",
            ),
            Some(Cot) => (
                "cot",
                Warning,
                "bring the interface up, or give --cot an address that this machine can reach",
            ),
            Some(Gateway) => {
                ("handset", Failed, "remove that cause, and the gateway goes on by itself")
            }
            Some(Keys) => (
                "keys",
                Failed,
                "ask the administrator for this handset's newest bundle, and install it",
            ),
            Some(Version) => (
                "version",
                Failed,
                "install the newest talkaround on every handset; they need no new bundles",
            ),
            Some(Twin) => ("handset", Failed, "give each handset a bundle of its own"),
            Some(Installation) => {
                ("handset", Failed, "install the bundle again, with sudo for the service")
            }
            Some(
                Forgotten | State | Sync | Profile | Updates | Audit | ReplayMarks | Erase
                | Capture,
            ) => (
                "handset",
                Failed,
                "check that the state folder is writable, and its disk not full",
            ),
            Some(Frame) | None => {
                ("handset", Failed, "restart the handset, and report this if it comes again")
            }
        };
        Check { verdict, ..Check::warning(check, message, remedy) }
    }
}

/// Checks the profile, the clock and the network.
pub fn check_basics(config: &Config) -> Vec<Check> {
    let mut checks = Vec::new();
    let installation = Store::at(&config.state_dir).load();
    let profile = installation.as_ref().ok().and_then(|installation| installation.profiles.first());
    match &installation {
        Ok(installation) => {
            checks.extend(
                installation.problems.iter().map(|problem| Check::of_error("profile", problem)),
            );
            checks.extend(installation.profiles.iter().map(check_profile));
        }
        Err(error) => checks.push(Check::of_error("profile", error)),
    }
    checks.extend(profile.map(check_clock));
    checks.extend(network::check(config, profile));
    checks
}

fn check_profile(profile: &Profile) -> Check {
    let groups: Vec<_> = profile.config.groups.iter().map(|group| group.name.as_str()).collect();
    match profile.verified_credential() {
        None => Check::failed(
            "profile",
            "its credential is not the authority's",
            "install the bundle again",
        ),
        Some(own) if groups.is_empty() => Check::warning(
            "profile",
            format!("{} is in no group", own.user),
            "add `groups` in the fleet file, and issue again",
        ),
        Some(own) => Check::ok(
            "profile",
            format!("{}, issue {}, in {}", own.user, own.serial, groups.join(", ")),
        ),
    }
}

fn check_clock(profile: &Profile) -> Check {
    const DECADE_S: u64 = 10 * 365 * 86_400;
    let remedy =
        "calls do not need it, but duty hours and the audit log do: set it with `date` or from GPS";
    match clock::since_1970().as_secs().checked_sub(profile.config.issued_unix_s) {
        None => Check::warning("clock", "it reads earlier than the profile was issued", remedy),
        Some(age) if age > DECADE_S => {
            Check::warning("clock", "it reads over ten years after the profile was issued", remedy)
        }
        Some(_) => Check::ok("clock", "plausible"),
    }
}

/// Opens the sound cards, the buttons and gpsd, which a running handset may be holding.
pub fn check_devices(config: &Config) -> Vec<Check> {
    let sound = [
        ("microphone", &config.mic, Direction::In),
        ("speaker", &config.speaker, Direction::Out),
    ]
    .map(|(check, name, direction)| match Endpoint::named(name.as_deref()) {
        Endpoint::None => Check::ok(check, "none, as asked"),
        Endpoint::Wav(path) if direction == Direction::In => match read_wav(&path) {
            Ok(_) => Check::ok(check, path.display().to_string()),
            Err(error) => Check::of_error(check, &error),
        },
        Endpoint::Wav(path) => Check::ok(check, path.display().to_string()),
        Endpoint::AudioDevice(name) => match AudioDevice::open(&Wanted::new(name, direction), 0) {
            Ok(card) => Check::ok(check, format!("{}, {} Hz", card.name, card.rate)),
            Err(cause) => Check::failed(
                check,
                cause.to_string(),
                "plug one in, pick one from `talkaround devices`, and be in the `audio` group",
            ),
        },
    });
    let buttons = config.buttons().map(|(spec, _)| {
        match hardware::open_switch(spec).and_then(|mut switch| switch.wait(Duration::ZERO)) {
            Ok(false) => Check::ok("button", spec.to_string()),
            Ok(true) => Check::warning(
                "button",
                format!("{spec} reads as pressed"),
                "let go of it, or check its wiring and :active-high",
            ),
            Err(error) => Check::failed(
                "button",
                format!("cannot read {spec}: {error}"),
                "plug it in, and give this user access; the package's udev rules show how",
            ),
        }
    });
    let gps = config.gpsd.iter().map(|address| match gpsd::probe(address) {
        Ok(Ok(())) => Check::ok("gpsd", format!("{address} has a fix")),
        Ok(Err(no_fix)) => Check::warning("gpsd", no_fix.to_string(), no_fix.remedy()),
        Err(error) => {
            Check::failed("gpsd", format!("cannot reach {address}: {error}"), "start gpsd")
        }
    });
    sound.into_iter().chain(buttons).chain(gps).collect()
}
