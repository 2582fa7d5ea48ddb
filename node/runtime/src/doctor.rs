//! Looks at the machine for what would keep a handset silent.

use std::mem::MaybeUninit;
use std::process::Command;
use std::time::{Duration, Instant};

use serde::Serialize;
use talkaround_protocol::profile::Profile;
use talkaround_provisioning::Store;

use crate::audio::Endpoint;
use crate::audio::card::{Card, Direction};
use crate::sidelink::interfaces::{self, Interface};
use crate::sidelink::multicast::{Membership, PROBE, sending_version};
use crate::{Config, Error, Transport, clock, gpsd, hardware};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Ok,
    /// Calls work, but worse than they could.
    Warning,
    Failed,
}

#[derive(Clone, Debug, Serialize)]
pub struct Check {
    pub check: &'static str,
    pub verdict: Verdict,
    pub finding: String,
    pub remedy: Option<String>,
}

impl Check {
    pub fn ok(check: &'static str, finding: impl Into<String>) -> Check {
        Check { check, verdict: Verdict::Ok, finding: finding.into(), remedy: None }
    }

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

    pub fn failed(
        check: &'static str,
        finding: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Check {
        Check { verdict: Verdict::Failed, ..Check::warning(check, finding, remedy) }
    }

    pub fn of_error(check: &'static str, error: &Error) -> Check {
        let remedy = miette::Diagnostic::help(error)
            .map_or("check the path and its permissions".to_owned(), |help| help.to_string());
        Check::failed(check, error.to_string(), remedy)
    }
}

/// The profile, the clock and the network.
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
    if config.transport == Transport::Libp2p {
        return checks;
    }
    let all = interfaces::list();
    let names = match interfaces::choose(&all) {
        _ if !config.interfaces.is_empty() => config.interfaces.clone(),
        Ok(Some(name)) => vec![name],
        Ok(None) => {
            return [
                checks,
                vec![Check::failed(
                    "interface",
                    "none is up with an address",
                    "bring one up; docs/networks.md shows how for Wi-Fi ad hoc",
                )],
            ]
            .concat();
        }
        Err(error) => return [checks, vec![Check::of_error("interface", &error)]].concat(),
    };
    for name in names {
        let Some(interface) = all.iter().find(|interface| interface.name == name) else {
            let remedy = format!(
                "`ip link set {name} up`, and give it an address; these are up: {}",
                all.iter().map(|up| up.name.as_str()).collect::<Vec<_>>().join(", ")
            );
            checks.push(Check::failed(
                "interface",
                format!("{name} is missing, down, or has no address"),
                remedy,
            ));
            continue;
        };
        let address =
            interface.ipv4.map(|ip| ip.to_string()).or(interface.ipv6.map(|ip| ip.to_string()));
        checks.push(Check::ok("interface", format!("{name}, {}", address.unwrap_or_default())));
        checks.extend(profile.map(|profile| check_multicast(interface, profile, config)));
        checks.extend(check_source_filter(interface));
        if interface.is_wireless() {
            checks.extend(check_wifi(
                &name,
                iw(&name, &["get", "power_save"]),
                iw(&name, &["info"]),
                iw(&name, &["link"]),
            ));
        }
    }
    checks
}

fn check_profile(profile: &Profile) -> Check {
    let groups: Vec<_> =
        profile.assignment.groups.iter().map(|group| group.name.as_str()).collect();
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
    match clock::since_1970().as_secs().checked_sub(profile.assignment.issued_unix_s) {
        None => Check::warning("clock", "it reads earlier than the profile was issued", remedy),
        Some(age) if age > DECADE_S => {
            Check::warning("clock", "it reads over ten years after the profile was issued", remedy)
        }
        Some(_) => Check::ok("clock", "plausible"),
    }
}

/// Sends a probe that stays on this machine, and sees whether it comes back through the firewall.
fn check_multicast(interface: &Interface, profile: &Profile, config: &Config) -> Check {
    const PATIENCE: Duration = Duration::from_millis(400);
    let network =
        talkaround_protocol::profile::Network { ttl: 0, ..profile.assignment.network.clone() };
    let probe = || {
        let Membership { socket, group, .. } =
            Membership::open(interface, &network, sending_version(interface, config.ip_version))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.send_to(PROBE, &group.into())?;
        let (began, mut buffer) = (Instant::now(), [MaybeUninit::uninit(); 64]);
        while socket.recv(&mut buffer)? != PROBE.len() && began.elapsed() < PATIENCE {}
        Ok::<_, std::io::Error>(group)
    };
    match probe() {
        Ok(group) => Check::ok("multicast", format!("joined {group} on {}", interface.name)),
        Err(error) => Check::failed(
            "multicast",
            format!(
                "a probe to the fleet's group on {} did not come back: {error}",
                interface.name
            ),
            format!(
                "let UDP port {} through the firewall, or use --transport libp2p",
                network.port
            ),
        ),
    }
}

/// With no default route, Linux's reverse-path filter drops senders from other subnets.
fn check_source_filter(interface: &Interface) -> Option<Check> {
    let is_on = |name: &str| {
        std::fs::read_to_string(format!("/proc/sys/net/ipv4/conf/{name}/rp_filter"))
            .is_ok_and(|value| value.trim() != "0")
    };
    let remedy = format!(
        "put all handsets in one subnet, or `sysctl net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.{}.rp_filter=0`",
        interface.name
    );
    (is_on("all") || is_on(&interface.name)).then(|| {
        Check::warning("multicast", "handsets of another subnet may be filtered out", remedy)
    })
}

fn iw(interface: &str, words: &[&str]) -> Option<String> {
    let run = |program| Command::new(program).args(["dev", interface]).args(words).output().ok();
    let output = run("iw").or_else(|| run("/usr/sbin/iw"))?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

fn check_wifi(
    name: &str,
    power_save: Option<String>,
    info: Option<String>,
    link: Option<String>,
) -> Vec<Check> {
    let Some(info) = info else {
        return vec![Check::warning(
            "wi-fi",
            format!("`iw` says nothing of {name}"),
            "install iw, to have power save and the cell checked",
        )];
    };
    let after = |text: &str, label: &str| {
        text.lines()
            .find_map(|line| line.trim().strip_prefix(label).map(|rest| rest.trim().to_owned()))
    };
    let power = match power_save.and_then(|text| after(&text, "Power save:")).as_deref() {
        Some("on") => Check::warning(
            "wi-fi",
            "power save is on, which delays speech by 100 to 300 ms",
            format!("`iw dev {name} set power_save off`"),
        ),
        _ => Check::ok("wi-fi", "power save is off"),
    };
    let (mode, link) = (after(&info, "type").unwrap_or_default(), link.unwrap_or_default());
    let id = after(&link, "Joined IBSS")
        .or(after(&link, "Connected to"))
        .and_then(|rest| rest.split(' ').next().map(str::to_owned));
    let cell = match id {
        Some(id) => {
            Check::ok("wi-fi", format!("{mode} cell {id}, which must be the same on every handset"))
        }
        None if ["IBSS", "managed"].contains(&mode.as_str()) => Check::failed(
            "wi-fi",
            format!("{name} has joined no cell"),
            "join one; docs/networks.md shows how",
        ),
        None => Check::ok("wi-fi", format!("mode {mode}")),
    };
    vec![power, cell]
}

/// Opens the sound cards, the buttons and gpsd, which a running handset may be holding.
pub fn check_devices(config: &Config) -> Vec<Check> {
    let sound = [
        ("microphone", &config.mic, Direction::In),
        ("speaker", &config.speaker, Direction::Out),
    ]
    .map(|(check, name, direction)| match Endpoint::named(name.as_deref()) {
        Endpoint::None => Check::ok(check, "none, as asked"),
        Endpoint::Wav(path) if direction == Direction::In && !path.exists() => {
            Check::failed(check, format!("{} does not exist", path.display()), "correct --mic")
        }
        Endpoint::Wav(path) => Check::ok(check, path.display().to_string()),
        Endpoint::Card(name) => match Card::open(name.as_deref(), direction, 0) {
            Ok(card) => Check::ok(check, format!("{}, {} Hz", card.name, card.rate)),
            Err(cause) => Check::failed(
                check,
                cause,
                "plug one in, pick one from `talkaround devices`, and be in the `audio` group",
            ),
        },
    });
    let buttons = config.talk_buttons.iter().chain(&config.emergency_buttons).map(|spec| {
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
    let gps = config.gpsd.iter().map(|address| match gpsd::connect(address) {
        Ok(_) => Check::ok("gpsd", address),
        Err(error) => {
            Check::failed("gpsd", format!("cannot reach {address}: {error}"), "start gpsd")
        }
    });
    sound.into_iter().chain(buttons).chain(gps).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn power_save_is_flagged_and_the_cell_is_shown() {
        let said = |text: &str| Some(text.to_owned());
        let info = said("Interface wlan0\n\tifindex 3\n\tssid rescue\n\ttype IBSS\n");
        let checks = check_wifi(
            "wlan0",
            said("Power save: on\n"),
            info.clone(),
            said("Joined IBSS 02:12:34:56:78:9a (on wlan0)\n"),
        );
        assert_eq!(checks[0].remedy.as_deref(), Some("`iw dev wlan0 set power_save off`"));
        assert!(checks[1].finding.starts_with("IBSS cell 02:12:34:56:78:9a"));
        let checks = check_wifi("wlan0", said("Power save: off\n"), info, said("Not connected.\n"));
        assert_eq!([checks[0].verdict, checks[1].verdict], [Verdict::Ok, Verdict::Failed]);
    }
}
