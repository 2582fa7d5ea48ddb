//! Small scenes on the 802.11 medium alone, which `tests/rig/radio.py` plays again in ns-3.
//!
//! Senders stand on a line, and always have a frame for the receiver at its origin. Each row says
//! all that ns-3 needs to know, so that the scenes are written down only here.

use std::ops::Range;
use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use talkaround_protocol::Time;
use talkaround_reports::TextTable;

use crate::world::wifi::{Frame, Host, Medium, Rate, edge_snr};
use crate::{Topology, secs};

const RANGE_M: f64 = 100.0;
const LENGTH: Duration = secs(30);

struct Scene {
    name: &'static str,
    rate: Rate,
    octets: usize,
    is_unicast: bool,
    /// Each sender's metres east of the receiver.
    senders: Vec<f64>,
}

fn scenes() -> Vec<Scene> {
    let mut scenes = Vec::new();
    let mut add = |name, rate, octets, is_unicast, senders| {
        scenes.push(Scene { name, rate, octets, is_unicast, senders })
    };
    for (rate, distances) in
        [(Rate::Ofdm6, [95.0, 100.0, 105.0]), (Rate::Dsss1, [95.0, 100.0, 108.0])]
    {
        for octets in [60, 1000] {
            for metres in distances {
                add("Distance", rate, octets, false, vec![metres]);
            }
        }
    }
    for rate in [Rate::Ofdm6, Rate::Dsss1] {
        for senders in [2, 5, 20] {
            add("Contention", rate, 300, false, vec![10.0; senders]);
        }
    }
    for senders in [[-40.0, 90.0], [-70.0, 80.0]] {
        for is_unicast in [false, true] {
            add("Hidden", Rate::Ofdm6, 300, is_unicast, senders.to_vec());
        }
    }
    scenes
}

/// For each sender, the frames that it began and those that reached the receiver.
struct Tally {
    rng: ChaCha8Rng,
    begun: Vec<u64>,
    arrived: Vec<u64>,
    /// The senders that need another frame.
    hungry: Vec<usize>,
}

impl Host<()> for Tally {
    fn rng(&mut self) -> &mut ChaCha8Rng {
        &mut self.rng
    }

    fn on_air(&mut self, from: usize, _: &Frame<()>, failures: u8, _: Duration) {
        if failures == 0 {
            self.begun[from] += 1;
            self.hungry.push(from);
        }
    }

    fn passes(&mut self, _: Time, _: usize, _: usize) -> bool {
        true
    }

    fn deliver(&mut self, _: Time, from: usize, _: &Frame<()>, receivers: &[usize]) {
        // The receiver is the radio after the last sender.
        self.arrived[from] += u64::from(receivers.contains(&self.begun.len()));
    }
}

impl Scene {
    fn play(&self) -> Tally {
        let receiver = self.senders.len();
        let positions = self.senders.iter().chain([&0.0]).map(|east| [*east, 0.0]).collect();
        let mut medium = Medium::new(receiver + 1, self.rate);
        medium.arrange(self.rate, Topology::Range(RANGE_M), positions, vec![0; receiver + 1]);
        // ns-3 has no rate control like ours, so both keep to one rate.
        medium.keep_unicast_slowest();
        (0..=receiver).for_each(|who| medium.set_on(who, true));
        let mut tally = Tally {
            rng: ChaCha8Rng::seed_from_u64(1),
            begun: vec![0; receiver],
            arrived: vec![0; receiver],
            hungry: (0..receiver).collect(),
        };
        let to = self.is_unicast.then_some(receiver);
        let frame = Frame { to, octets: self.octets, is_precious: false, payload: () };
        let mut now = Time::ZERO;
        while now < Time::ZERO + LENGTH {
            while let Some(who) = tally.hungry.pop() {
                medium.send(now, who, frame.clone(), &mut tally);
            }
            now = medium.next_deadline().unwrap_or(Time::NEVER);
            medium.step(&mut tally);
        }
        tally
    }

    /// The rows of this scene: whom each counts, their description, and their indices.
    fn rows(&self) -> Vec<(&'static str, String, Range<usize>)> {
        match self.senders[..] {
            [near, far] if near != far => vec![
                ("near", format!("{} m, against {far} m", -near), 0..1),
                ("far", format!("{far} m, against {} m", -near), 1..2),
            ],
            _ => {
                let count = self.senders.len();
                vec![("all", format!("{count} at {} m", self.senders[0]), 0..count)]
            }
        }
    }
}

/// The share and the rate of the frames that arrive in each scene.
pub fn table() -> TextTable {
    let mut table = TextTable::new(&[
        "Scene",
        "kbit/s",
        "Octets",
        "Sent by",
        "Senders",
        "Arrive, %",
        "Arrive a second",
        "Counted",
        "Seconds",
        "SNR at 100 m, dB",
        "Metres east",
    ]);
    for scene in scenes() {
        let tally = scene.play();
        for (counted, description, senders) in scene.rows() {
            let [begun, arrived] = [&tally.begun, &tally.arrived]
                .map(|counts| counts[senders.clone()].iter().sum::<u64>() as f64);
            table.row([
                scene.name.to_owned(),
                scene.rate.kbit_s().to_string(),
                scene.octets.to_string(),
                if scene.is_unicast { "unicast" } else { "multicast" }.to_owned(),
                description,
                format!("{:.1}", 100.0 * arrived / begun),
                format!("{:.0}", arrived / LENGTH.as_secs_f64()),
                counted.to_owned(),
                LENGTH.as_secs().to_string(),
                format!("{:.3}", 10.0 * edge_snr(scene.rate).log10()),
                scene.senders.iter().map(f64::to_string).collect::<Vec<_>>().join(","),
            ]);
        }
    }
    table
}
