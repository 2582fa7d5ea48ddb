//! Tells a fresh fix from everything else that gpsd reports as a position.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use serde::Deserialize;
use talkaround_protocol::api::Command;
use talkaround_protocol::geo::Point;

// Values of a report's `mode` and `status`, from gpsd_json(5).
const MODE_2D: u8 = 2;
const MODE_3D: u8 = 3;
const STATUS_DEAD_RECKONING: u8 = 5;
const STATUS_SIMULATED: u8 = 8;

/// A receiver that knows nothing reports 0,0, give or take its rounding.
const NEAR_ZERO_DEGREES: f64 = 0.001;
const CLOCKS_AGREE_WITHIN: Duration = Duration::from_secs(10);
const MAX_RECEIVERS: usize = 8;

/// One report from gpsd. Any field but the class may be absent.
#[derive(Deserialize)]
struct Report {
    class: String,
    device: Option<String>,
    mode: Option<u8>,
    status: Option<u8>,
    time: Option<String>,
    lat: Option<f64>,
    lon: Option<f64>,
    #[serde(rename = "altHAE")]
    altitude: Option<f64>,
    eph: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum NoFix {
    #[error("gpsd reports nothing from a receiver")]
    Silent,
    #[error("the GPS receiver has no fix")]
    Searching,
    #[error("the GPS receiver has no fix, and only estimates its position")]
    Estimated,
    #[error("the GPS receiver reports a simulated position")]
    Simulated,
    #[error("the GPS receiver reports an impossible position, such as 0,0")]
    Impossible,
    #[error("the GPS receiver only repeats an old fix")]
    Frozen,
}

impl NoFix {
    pub(crate) fn remedy(self) -> &'static str {
        match self {
            NoFix::Silent => "plug the receiver in, and name it in gpsd's DEVICES",
            NoFix::Searching | NoFix::Estimated | NoFix::Impossible => {
                "give its antenna a view of the sky; a first fix can take some minutes"
            }
            NoFix::Simulated => "turn off the receiver's simulation or demonstration mode",
            NoFix::Frozen => "unplug the receiver, plug it in again, and restart gpsd",
        }
    }
}

/// What changes from one fix to the next.
#[derive(PartialEq)]
enum Epoch {
    Time(SystemTime),
    /// Without a time, only a move shows that the receiver is alive.
    Place(Point),
}

struct LastFix {
    epoch: Epoch,
    /// The mode in which it was taken for fresh, if it was.
    taken_in: Option<u8>,
}

/// The last fix of each receiver. It outlasts a connection, since gpsd may repeat a fix after one.
#[derive(Default)]
pub(crate) struct Receivers {
    last: BTreeMap<Option<String>, LastFix>,
    /// The time of the last fix that was fresh, if it had one.
    pub time: Option<SystemTime>,
}

impl Receivers {
    /// Judges one line from gpsd. It gives `None` for a line that is not about a position.
    pub(crate) fn read(&mut self, line: &[u8], now: SystemTime) -> Option<Result<Command, NoFix>> {
        let report: Report = serde_json::from_slice(line).ok()?;
        (report.class == "TPV").then(|| self.judge(report, now))
    }

    fn judge(&mut self, report: Report, now: SystemTime) -> Result<Command, NoFix> {
        let (Some(mode @ (MODE_2D | MODE_3D)), Some(lat), Some(lon)) =
            (report.mode, report.lat, report.lon)
        else {
            return Err(NoFix::Searching);
        };
        match report.status {
            Some(STATUS_SIMULATED) => return Err(NoFix::Simulated),
            Some(STATUS_DEAD_RECKONING) => return Err(NoFix::Estimated),
            _ => {}
        }
        let point = Point::new(lat, lon).ok_or(NoFix::Impossible)?;
        if lat.abs() < NEAR_ZERO_DEGREES && lon.abs() < NEAR_ZERO_DEGREES {
            return Err(NoFix::Impossible);
        }
        let time = report.time.and_then(|time| humantime::parse_rfc3339(&time).ok());
        if !self.is_fresh(report.device, time.map_or(Epoch::Place(point), Epoch::Time), mode, now) {
            return Err(NoFix::Frozen);
        }
        self.time = time;
        let altitude_m = if mode == MODE_3D { report.altitude } else { None };
        Ok(Command::Position { lat, lon, altitude_m, accuracy_m: report.eph, fixed: false })
    }

    fn is_fresh(
        &mut self,
        device: Option<String>,
        epoch: Epoch,
        mode: u8,
        now: SystemTime,
    ) -> bool {
        if self.last.len() == MAX_RECEIVERS && !self.last.contains_key(&device) {
            self.last.pop_first();
        }
        let is_new = match (self.last.get(&device), &epoch) {
            // gpsd may report one fix twice, first without its altitude and then with it.
            (Some(last), _) if last.epoch == epoch => {
                last.taken_in.is_some_and(|taken_in| taken_in < mode)
            }
            (Some(_), _) | (None, Epoch::Place(_)) => true,
            // A first fix may have been frozen for hours. Unless our own clock confirms its time,
            // which on a board without one it cannot, the next fix has to show that time moves.
            (None, Epoch::Time(time)) => {
                let apart = now.duration_since(*time).unwrap_or_else(|ahead| ahead.duration());
                apart < CLOCKS_AGREE_WITHIN
            }
        };
        self.last.insert(device, LastFix { epoch, taken_in: is_new.then_some(mode) });
        is_new
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Reads a 3D fix with these fields changed, when the clock says 10:00:00.
    fn read(receivers: &mut Receivers, changes: Value) -> Result<Option<f64>, NoFix> {
        let mut report = json!({"class": "TPV", "mode": 3, "lat": 1.5, "lon": 2.5, "altHAE": 9});
        report.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let now = humantime::parse_rfc3339("2030-06-01T10:00:00Z").unwrap();
        match receivers.read(report.to_string().as_bytes(), now).unwrap()? {
            Command::Position { altitude_m, .. } => Ok(altitude_m),
            other => panic!("{other:?} is no position"),
        }
    }

    fn at(time: &str) -> String {
        format!("2030-06-01T{time}.000Z")
    }

    #[test]
    fn only_a_measured_fix_is_a_position() {
        for (changes, expected) in [
            (json!({"mode": 1}), Err(NoFix::Searching)),
            (json!({"lat": null}), Err(NoFix::Searching)),
            (json!({"status": 8}), Err(NoFix::Simulated)),
            (json!({"status": 5}), Err(NoFix::Estimated)),
            (json!({"lat": 0, "lon": 0.00001}), Err(NoFix::Impossible)),
            (json!({"lat": 91}), Err(NoFix::Impossible)),
            (json!({"lat": 0, "status": 2}), Ok(Some(9.0))),
            (json!({"mode": 2}), Ok(None)),
        ] {
            assert_eq!(read(&mut Receivers::default(), changes), expected);
        }
        for other in [r#"{"class":"SKY"}"#, "{"] {
            assert_eq!(Receivers::default().read(other.as_bytes(), SystemTime::UNIX_EPOCH), None);
        }
    }

    #[test]
    fn a_fix_is_fresh_only_once_but_may_gain_its_altitude() {
        let gps = &mut Receivers::default();
        assert_eq!(read(gps, json!({"time": at("10:00:00"), "mode": 2})), Ok(None));
        assert_eq!(read(gps, json!({"time": at("10:00:00")})), Ok(Some(9.0)));
        assert_eq!(read(gps, json!({"time": at("10:00:00"), "mode": 2})), Err(NoFix::Frozen));
        assert_eq!(read(gps, json!({"time": at("10:00:00")})), Err(NoFix::Frozen));
        assert_eq!(read(gps, json!({"time": at("10:00:01")})), Ok(Some(9.0)));
    }

    #[test]
    fn a_fix_that_the_clock_does_not_confirm_counts_once_its_time_moves() {
        let gps = &mut Receivers::default();
        for _ in 0..2 {
            for (device, time) in [("a", "07:00:00"), ("b", "08:00:00")] {
                let repeated = json!({"device": device, "time": at(time)});
                assert_eq!(read(gps, repeated), Err(NoFix::Frozen));
            }
        }
        assert!(read(gps, json!({"device": "a", "time": at("07:00:01")})).is_ok());
    }

    #[test]
    fn a_fix_without_a_time_is_fresh_when_it_has_moved() {
        let gps = &mut Receivers::default();
        assert!(read(gps, json!({})).is_ok());
        assert_eq!(read(gps, json!({})), Err(NoFix::Frozen));
        assert!(read(gps, json!({"lat": 1.6})).is_ok());
    }
}
