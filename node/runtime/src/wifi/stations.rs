//! Estimates the unicast rate to each station from the strength of its signal.
//!
//! The rate that `iw` shows is of no use, because it stays at the lowest until there is traffic.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::{Error, tool};

/// The least signal in dBm at which 802.11 requires a receiver to decode each rate in kbit/s.
const SENSITIVITY: [(i32, u32); 5] =
    [(-74, 24_000), (-77, 18_000), (-79, 12_000), (-81, 9000), (-82, 6000)];
const LOWEST_KBIT_S: u32 = 1000;
const MAX_STATIONS: usize = 1024;

pub(crate) fn unicast_rates(interface: &str) -> Result<BTreeMap<IpAddr, u32>, Error> {
    let stations = tool::run("iw", &["dev", interface, "station", "dump"])?;
    let neighbours = tool::run("ip", &["neigh", "show", "dev", interface])?;
    Ok(rates_in(&stations, &neighbours))
}

/// Joins the output of `iw dev NAME station dump` with that of `ip neigh show dev NAME`.
pub(crate) fn rates_in(stations: &str, neighbours: &str) -> BTreeMap<IpAddr, u32> {
    let rate_of_station = |block: &'_ str| {
        let signal = block.lines().find_map(|line| line.trim_start().strip_prefix("signal:"))?;
        let dbm: i32 = signal.split_whitespace().next()?.parse().ok()?;
        let fastest = SENSITIVITY.iter().find(|(least, _)| dbm >= *least);
        Some((
            block.split_whitespace().next()?.to_owned(),
            fastest.map_or(LOWEST_KBIT_S, |(_, rate)| *rate),
        ))
    };
    let by_mac: BTreeMap<_, _> = stations.split("Station ").filter_map(rate_of_station).collect();
    let rate_of_neighbour = |line: &str| {
        let mut words = line.split_whitespace();
        let address = words.next()?.parse().ok()?;
        let mac = words.skip_while(|word| *word != "lladdr").nth(1)?;
        Some((address, *by_mac.get(mac)?))
    };
    neighbours.lines().filter_map(rate_of_neighbour).take(MAX_STATIONS).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_weak_station_gets_a_slow_rate_and_an_unlisted_one_gets_none() {
        let stations = "Station 02:00:00:00:01:00 (on wlan0)\n\tsignal:  \t-51 [-51, -60] dBm\n\
            Station 02:00:00:00:02:00 (on wlan0)\n\tsignal avg:\t-40 dBm\n\tsignal:  \t-88 dBm\n";
        let neighbours = "fe80::1 lladdr 02:00:00:00:01:00 STALE\n\
            169.254.0.2 lladdr 02:00:00:00:02:00 REACHABLE\n\
            169.254.0.3 lladdr 02:00:00:00:03:00 STALE\n169.254.0.4 FAILED\n";
        let rates = super::rates_in(stations, neighbours);
        let rates: Vec<_> =
            rates.iter().map(|(address, rate)| (address.to_string(), *rate)).collect();
        assert_eq!(rates, [("169.254.0.2".to_owned(), 1000), ("fe80::1".to_owned(), 24_000)]);
    }
}
