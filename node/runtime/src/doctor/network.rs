//! The doctor's checks of interfaces, multicast and Wi-Fi.

use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr};
use std::process::Command;
use std::time::{Duration, Instant};

use talkaround_protocol::profile::Profile;

use super::Check;
use crate::sidelink::interfaces::{Interface, Interfaces};
use crate::sidelink::multicast::{Membership, PROBE, sending_version};
use crate::{Config, Transport, cot};

pub(super) fn check(config: &Config, profile: Option<&Profile>) -> Vec<Check> {
    let all = match Interfaces::list() {
        Ok(all) => all,
        Err(error) => {
            let finding = format!("cannot list the interfaces: {error}");
            return vec![Check::failed("interface", finding, "allow netlink sockets (AF_NETLINK)")];
        }
    };
    let wanted = match config.interfaces.as_slice() {
        _ if config.transport == Transport::Libp2p => Vec::new(),
        [] => vec![all.choose(&[])],
        names => names.iter().map(|name| all.named(name)).collect(),
    };
    let mut checks = Vec::new();
    for found in wanted {
        match found {
            Ok(interface) => checks.extend(check_interface(&all, interface, config, profile)),
            Err(obstacle) => {
                checks.push(Check::failed("interface", obstacle.to_string(), obstacle.remedy()));
            }
        }
    }
    checks.extend(config.cot.and_then(|to| check_cot(&all, to, config)));
    checks
}

fn check_interface(
    all: &Interfaces,
    interface: &Interface,
    config: &Config,
    profile: Option<&Profile>,
) -> Vec<Check> {
    let name = &interface.name;
    let address = interface.ipv4.map(IpAddr::from).or(interface.ipv6.map(IpAddr::from));
    let address = address.map(|address| address.to_string()).unwrap_or_default();
    let mut checks = vec![Check::ok("interface", format!("{name}, {address}"))];
    if interface.ipv6.is_none() && !interface.has_tentative_address {
        checks.push(Check::warning(
            "interface",
            format!("{name} has no IPv6 address, so it cannot hear a handset that has only IPv6"),
            format!("`sysctl net.ipv6.conf.{name}.disable_ipv6=0`, or give every handset IPv4"),
        ));
    }
    checks.extend(profile.map(|profile| check_multicast(interface, profile, config)));
    checks.extend(check_source_filter(interface));
    if let Some(lost) = all.lost_radio(interface) {
        checks.push(Check::failed("wi-fi", lost.to_string(), lost.remedy()));
        return checks;
    }
    for radio in all.radios_of(interface) {
        checks.extend(profile.and_then(|profile| super::cell::check(radio, profile)));
        let name = &radio.name;
        let power_save = iw(name, &["get", "power_save"]);
        checks.extend(check_wifi(name, power_save, iw(name, &["info"]), iw(name, &["link"])));
    }
    checks
}

/// ATAK listens to an IPv4 group unless it is told otherwise.
fn check_cot(all: &Interfaces, to: SocketAddr, config: &Config) -> Option<Check> {
    let IpAddr::V4(group) = to.ip() else { return None };
    let names: Vec<_> = config.interfaces.iter().map(String::as_str).collect();
    let interface = cot::pick(all, to, &names).ok()?;
    (group.is_multicast() && interface.ipv4.is_none()).then(|| {
        let twin = SocketAddr::from((cot::ipv6_twin(group), to.port()));
        Check::warning(
            "cot",
            format!("{} has no IPv4 address, so other hosts get it at {twin}", interface.name),
            "have the receiver listen there, or give the interface an IPv4 address",
        )
    })
}

/// Sends a probe that stays on this machine, and sees whether it comes back through the firewall.
fn check_multicast(interface: &Interface, profile: &Profile, config: &Config) -> Check {
    const PATIENCE: Duration = Duration::from_millis(400);
    let network =
        talkaround_protocol::profile::Network { ttl: 0, ..profile.config.network.clone() };
    let probe = || {
        let Membership { socket, group, .. } =
            Membership::open(interface, &network, sending_version(interface, config.ip_version))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.send_to(PROBE, &group.into())?;
        let began = Instant::now();
        let mut buffer = [MaybeUninit::uninit(); 64];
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

/// Checks Linux's reverse-path filter, which drops senders from other subnets if there is no
/// default route.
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
    let mode = after(&info, "type").unwrap_or_default();
    let link = link.unwrap_or_default();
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
            "`sudo talkaround network up` joins the fleet's; see docs/wifi.md",
        ),
        None => Check::ok("wi-fi", format!("mode {mode}")),
    };
    vec![power, cell]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::doctor::Verdict;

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
