//! The medium, driven with made-up frames.

use rand::SeedableRng;

use super::*;
use crate::{Topology, ms};

/// What a medium has told its host. A frame's payload is its number.
#[derive(Debug, PartialEq)]
struct Log {
    rng: ChaCha8Rng,
    now: Time,
    /// When each try began, its frame and its airtime.
    tries: Vec<(Time, usize, Duration)>,
    /// When each frame arrived, the frame and its receiver.
    arrivals: Vec<(Time, usize, usize)>,
    collisions: usize,
    /// The host loses this many more tries.
    losses: usize,
}

impl Host<usize> for Log {
    fn rng(&mut self) -> &mut ChaCha8Rng {
        &mut self.rng
    }

    fn on_air(&mut self, _: usize, frame: &Frame<usize>, _: u8, airtime: Duration) {
        self.tries.push((self.now, frame.payload, airtime));
    }

    fn passes(&mut self, _: Time, _: usize, _: usize) -> bool {
        self.losses.checked_sub(1).map(|left| self.losses = left).is_none()
    }

    fn deliver(&mut self, now: Time, _: usize, frame: &Frame<usize>, receivers: &[usize]) {
        self.arrivals.extend(receivers.iter().map(|to| (now, frame.payload, *to)));
    }

    fn collided(&mut self) {
        self.collisions += 1;
    }
}

struct Radios {
    medium: Medium<usize>,
    log: Log,
    frames: usize,
}

fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

impl Radios {
    fn new(rate: Rate, topology: Topology, metres_east: &[f64]) -> Radios {
        let count = metres_east.len();
        let mut medium = Medium::new(count, rate);
        let positions = metres_east.iter().map(|east| [*east, 0.0]).collect();
        medium.arrange(rate, topology, positions, vec![0; count]);
        (0..count).for_each(|who| medium.set_on(who, true));
        let log = Log {
            rng: ChaCha8Rng::seed_from_u64(1),
            now: Time::ZERO,
            tries: Vec::new(),
            arrivals: Vec::new(),
            collisions: 0,
            losses: 0,
        };
        Radios { medium, log, frames: 0 }
    }

    /// Radios on a line, with a range of 100 m at 6 Mbit/s.
    fn at(metres_east: &[f64]) -> Radios {
        Radios::new(Rate::Ofdm6, Topology::Range(100.0), metres_east)
    }

    fn send(&mut self, from: usize, to: Option<usize>, octets: usize) -> usize {
        self.frames += 1;
        let frame = Frame { to, octets, is_precious: false, payload: self.frames };
        self.medium.send(self.log.now, from, frame, &mut self.log);
        self.frames
    }

    fn run_for(&mut self, span: Duration) {
        let until = self.log.now + span;
        while let Some(at) = self.medium.next_deadline().filter(|at| *at <= until) {
            self.log.now = at;
            self.medium.step(&mut self.log);
        }
        self.log.now = until;
    }

    fn heard_by(&self, who: usize) -> Vec<usize> {
        let theirs = self.log.arrivals.iter().filter(|(.., to)| *to == who);
        theirs.map(|(_, frame, _)| *frame).collect()
    }

    fn starts(&self, frame: usize) -> Vec<Time> {
        self.log.tries.iter().filter(|tried| tried.1 == frame).map(|tried| tried.0).collect()
    }
}

/// The share of multicast frames that cross this distance, where the range is 100 m.
fn delivery(rate: Rate, metres: f64, octets: usize) -> f64 {
    let mut radios = Radios::new(rate, Topology::Range(100.0), &[0.0, metres]);
    for _ in 0..2000 {
        radios.send(0, None, octets);
        radios.run_for(ms(20));
    }
    radios.heard_by(1).len() as f64 / 2000.0
}

#[test]
fn nine_frames_in_ten_arrive_at_the_range_of_every_rate() {
    for rate in Rate::ALL {
        let [near, edge, far] = [80.0, 100.0, 130.0].map(|metres| delivery(rate, metres, 300));
        assert!(
            near > 0.995 && (edge - 0.9).abs() < 0.025 && far < 0.01,
            "{rate:?}: {near} {edge} {far}"
        );
    }
}

#[test]
fn a_long_frame_is_lost_more_often_than_a_short_one() {
    let [short, long] = [20, 1400].map(|octets| delivery(Rate::Ofdm6, 100.0, octets));
    assert!(short > 0.96 && (0.6..0.7).contains(&long), "{short} {long}");
}

#[test]
fn a_faster_unicast_rate_needs_a_stronger_signal() {
    for multicast in [Rate::Dsss1, Rate::Ofdm6] {
        let edges = rate::Timing::of(multicast).unicast_rates.iter().map(|rate| edge_snr(*rate));
        assert!(edges.is_sorted());
    }
    let radios = Radios::at(&[0.0, 5.0, 45.0, 60.0, 95.0]);
    let rates = [1, 2, 3, 4].map(|to| radios.medium.unicast_rate(0, to, 0).kbit_s());
    assert_eq!(rates, [24_000, 18_000, 12_000, 6000]);
}

#[test]
fn a_frame_lasts_as_long_as_the_standard_says() {
    for (rate, micros) in [(Rate::Dsss1, 3104), (Rate::Cck11, 457), (Rate::Ofdm6, 512)] {
        let mut radios = Radios::new(rate, Topology::AllInRange, &[0.0; 2]);
        radios.run_for(ms(1));
        radios.send(0, None, 300);
        radios.run_for(ms(10));
        assert_eq!(radios.log.arrivals, [(Time::ZERO + ms(1) + us(micros), 1, 1)]);
    }
}

/// Radio 0 listens while the others, which cannot hear each other, start this far apart in time.
fn overlap(metres_east: &[f64], gap: Duration) -> Radios {
    let mut radios = Radios::at(metres_east);
    radios.run_for(ms(1));
    for from in 1..metres_east.len() {
        radios.send(from, None, 300);
        radios.run_for(gap);
    }
    radios.run_for(ms(10));
    radios
}

#[test]
fn the_stronger_frame_survives_unless_the_receiver_has_locked_on_to_the_weaker() {
    assert_eq!(overlap(&[0.0, -30.0, 90.0], us(100)).heard_by(0), [1]);
    assert_eq!(overlap(&[0.0, 90.0, -30.0], us(1)).heard_by(0), [2]);
    assert_eq!(overlap(&[0.0, 90.0, -30.0], us(100)).heard_by(0), [0; 0]);
    let equals = overlap(&[0.0, 70.0, -70.0], us(100));
    assert_eq!((equals.heard_by(0), equals.log.collisions), (vec![], 2));
}

#[test]
fn interference_from_beyond_the_range_adds_up() {
    for (interferers, is_heard) in [(1, true), (3, false)] {
        let positions = vec![[0.0, 0.0], [80.0, 0.0], [-160.0, 0.0], [0.0, 160.0], [0.0, -160.0]];
        let mut radios = Radios::at(&[0.0; 5]);
        radios.medium.arrange(Rate::Ofdm6, Topology::Range(100.0), positions, vec![0; 5]);
        (1..=1 + interferers).for_each(|from| _ = radios.send(from, None, 300));
        radios.run_for(ms(10));
        assert_eq!(radios.heard_by(0) == [1], is_heard, "{interferers} interferers");
    }
}

#[test]
fn radios_that_draw_the_same_slot_collide_and_hear_nothing_while_they_send() {
    for (rate, slots) in [(Rate::Ofdm6, 16.0), (Rate::Cck11, 32.0)] {
        let mut radios = Radios::new(rate, Topology::AllInRange, &[0.0; 3]);
        let rounds = 4000;
        for _ in 0..rounds {
            radios.run_for(ms(10));
            // The second and the third find the first sending, so each draws a back-off.
            (0..3).for_each(|from| _ = radios.send(from, None, 100));
        }
        radios.run_for(ms(10));
        let lost_rounds = rounds - radios.heard_by(0).len() / 2;
        let share = lost_rounds as f64 / rounds as f64;
        assert!((share * slots - 1.0).abs() < 0.25, "{rate:?}: {share}");
        assert_eq!(radios.heard_by(1).len(), 2 * rounds - lost_rounds);
    }
}

#[test]
fn a_back_off_freezes_while_another_sends_and_then_goes_on() {
    let mut radios = Radios::new(Rate::Ofdm6, Topology::AllInRange, &[0.0; 3]);
    for _ in 0..200 {
        radios.run_for(ms(10));
        radios.log.tries.clear();
        (0..3).for_each(|from| _ = radios.send(from, None, 300));
        radios.run_for(ms(10));
        let [first, second, third] = [0, 1, 2].map(|index| radios.log.tries[index].0);
        if second != third {
            // Two frames and two DIFS pass, and the rest is the last sender's one back-off.
            let waited_us = (third - first).as_micros() - 2 * (512 + 34);
            assert!(waited_us % 9 == 0 && waited_us <= 15 * 9, "{waited_us}");
        }
    }
}

#[test]
fn a_radio_backs_off_after_its_own_frame_even_with_nothing_more_to_send() {
    let mut radios = Radios::at(&[0.0]);
    let mut waits = Vec::new();
    for _ in 0..200 {
        radios.run_for(ms(10));
        radios.send(0, None, 300);
        radios.run_for(us(512 + 34));
        let (queued, frame) = (radios.log.now, radios.send(0, None, 300));
        radios.run_for(ms(1));
        waits.push(radios.starts(frame)[0] - queued);
    }
    assert_eq!((waits.iter().min(), waits.iter().max()), (Some(&us(0)), Some(&us(15 * 9))));
}

#[test]
fn a_radio_that_missed_the_preamble_defers_only_to_a_strong_signal() {
    for (metres, defers) in [(5.0, true), (50.0, false)] {
        let mut radios = Radios::at(&[0.0, metres]);
        radios.medium.set_on(1, false);
        radios.send(0, None, 1400);
        radios.run_for(us(100));
        radios.medium.set_on(1, true);
        let frame = radios.send(1, None, 100);
        radios.run_for(ms(1));
        assert_eq!(radios.starts(frame).is_empty(), defers, "{metres} m");
    }
}

#[test]
fn unicast_is_retried_until_it_passes_and_reaches_only_its_addressee() {
    let mut radios = Radios::at(&[0.0, 10.0, 20.0]);
    radios.log.losses = 3;
    let frame = radios.send(0, Some(1), 300);
    radios.run_for(ms(100));
    assert_eq!(radios.starts(frame).len(), 4);
    assert_eq!((radios.heard_by(1), radios.heard_by(2)), (vec![frame], vec![]));
    // The airtime is the mean wait, the frame at 24 Mbit/s, SIFS and the ACK. Then the rate falls.
    let airtimes: Vec<_> = radios.log.tries.iter().map(|tried| tried.2.as_micros()).collect();
    assert_eq!(airtimes[..2], [101 + 144 + 16 + 28; 2]);
    assert!(airtimes[2] > airtimes[1]);
}

#[test]
fn a_frame_whose_acks_are_lost_is_sent_seven_times_and_delivered_once() {
    let mut radios = Radios::new(Rate::Ofdm6, Topology::Links([(0, 1)].into()), &[0.0; 2]);
    let frame = radios.send(0, Some(1), 300);
    radios.run_for(ms(100));
    assert_eq!((radios.starts(frame).len(), radios.heard_by(1)), (7, vec![frame]));
}

#[test]
fn retries_to_a_departed_neighbour_stall_the_frames_behind_them() {
    let mut radios = Radios::at(&[0.0, 90.0, 10.0]);
    radios.medium.set_on(1, false);
    let mut stalled = Duration::ZERO;
    for _ in 0..200 {
        let queued = radios.log.now;
        radios.send(0, Some(1), 300);
        let behind = radios.send(0, None, 300);
        radios.run_for(ms(100));
        stalled += radios.starts(behind)[0] - queued;
    }
    // Seven tries take 4.2 ms, and the windows that double from 31 to 1,023 slots add 9.1 ms.
    assert!((ms(12)..ms(15)).contains(&(stalled / 200)), "{:?}", stalled / 200);
    assert_eq!(radios.heard_by(2).len(), 200);
}

#[test]
fn a_radio_that_overhears_unicast_keeps_quiet_for_an_ack_that_it_cannot_hear() {
    let mut radios = Radios::at(&[0.0, 80.0, -80.0]);
    for _ in 0..100 {
        radios.run_for(ms(10));
        let frame = radios.send(0, Some(1), 300);
        radios.send(2, None, 300);
        radios.run_for(ms(10));
        assert_eq!(radios.starts(frame).len(), 1);
    }
}

#[test]
fn a_full_queue_drops_its_oldest_frames_but_no_precious_one() {
    let mut radios = Radios::at(&[0.0, 10.0]);
    radios.send(0, None, 100);
    let precious = Frame { to: None, octets: 100, is_precious: true, payload: 0 };
    radios.medium.send(Time::ZERO, 0, precious, &mut radios.log);
    (0..100).for_each(|_| _ = radios.send(0, None, 100));
    radios.run_for(ms(100));
    assert_eq!(radios.heard_by(1), [1, 0].into_iter().chain(39..=101).collect::<Vec<_>>());
}

#[test]
fn a_radio_that_restarts_in_the_middle_of_a_frame_loses_it_and_sends_the_next() {
    let mut radios = Radios::at(&[0.0, 10.0]);
    radios.send(0, Some(1), 1000);
    radios.send(0, None, 1000);
    radios.run_for(us(100));
    radios.medium.set_on(0, false);
    radios.medium.set_on(0, true);
    let next = radios.send(0, Some(1), 100);
    radios.run_for(ms(100));
    assert_eq!((radios.starts(next).len(), radios.heard_by(1)), (1, vec![next]));
}
