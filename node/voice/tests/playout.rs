//! From an encoder to a player in virtual time: what field use has shown can go wrong.

use std::collections::VecDeque;
use std::f32::consts::TAU;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use talkaround_voice::{
    Arrival, Conditions, Encoder, Loss, Packet, Player, RATE, Recording, Resampler,
};

const SECOND: usize = RATE as usize;
const PERIOD: usize = SECOND / 200;

fn tone(hertz: f32, samples: usize, level: f32) -> Vec<f32> {
    (0..samples).map(|n| level * (TAU * hertz * n as f32 / RATE as f32).sin()).collect()
}

/// The milliseconds of `sound` in which this pitch is strong.
fn ms_of(hertz: f32, sound: &[f32]) -> usize {
    let strong = |window: &&[f32]| {
        let along = |phase: f32| -> f32 {
            let wave = |n: usize| (TAU * hertz * n as f32 / RATE as f32 + phase).sin();
            window.iter().enumerate().map(|(n, sample)| sample * wave(n)).sum()
        };
        along(0.0).hypot(along(TAU / 4.0)) * 2.0 / PERIOD as f32 > 0.1
    };
    sound.chunks_exact(PERIOD).filter(strong).count() * 5
}

fn at(samples: usize) -> Duration {
    Duration::from_secs(samples as u64) / RATE
}

fn encode(sound: &[f32], first_timestamp: u32, conditions: Conditions) -> Vec<Packet> {
    let mut encoder = Encoder::new().unwrap();
    encoder.adapt(conditions);
    encoder.start(first_timestamp).unwrap();
    [encoder.push(sound).unwrap(), encoder.finish().unwrap()].concat()
}

/// Plays packets that arrive at these samples, and ends the stream after the last. `look` is given
/// the time and the player after each period.
fn play(
    player: &mut Player,
    arrivals: impl IntoIterator<Item = (usize, Packet)>,
    loss: Loss,
    mut look: impl FnMut(usize, &Player, &[f32]),
) {
    let mut arrivals: VecDeque<_> = arrivals.into_iter().collect();
    let mut now = arrivals[0].0;
    while !arrivals.is_empty() || !player.is_idle() {
        while let Some((when, Packet { timestamp, payload, .. })) =
            arrivals.pop_front_if(|(when, _)| *when <= now)
        {
            let at = at(when);
            let payload = &payload[..];
            player
                .receive(Arrival {
                    at,
                    stream: 1,
                    talker: 1,
                    timestamp,
                    payload,
                    loss,
                    can_be_repeated: false,
                })
                .unwrap();
            if arrivals.is_empty() {
                player.end(1, false);
            }
        }
        let mut sound = [0.0; PERIOD];
        player.fill(at(now), &mut sound);
        now += PERIOD;
        look(now, player, &sound);
    }
}

fn in_time(packets: Vec<Packet>) -> impl Iterator<Item = (usize, Packet)> {
    let first = packets[0].timestamp;
    let due =
        move |packet: &Packet| (packet.timestamp.wrapping_sub(first) + packet.samples) as usize;
    packets.into_iter().map(move |packet| (due(&packet), packet))
}

#[test]
fn marker_tones_at_both_ends_survive_at_every_packet_length_under_loss_and_across_the_wrap() {
    let marked =
        [tone(1000.0, 4800, 0.3), tone(400.0, SECOND, 0.3), tone(2000.0, 4800, 0.3)].concat();
    for (packet_ms, seed) in
        [10, 20, 40, 60].into_iter().flat_map(|ms| (0..6).map(move |s| (ms, s)))
    {
        let loss = Loss { share: if seed == 0 { 0.0 } else { 0.1 }, run: 1.0 };
        let conditions = Conditions { loss, packet_ms: Some(packet_ms), ..Conditions::default() };
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let packets = in_time(encode(&marked, u32::MAX - RATE / 2, conditions));
        let arrivals = packets.filter(|_| !rng.random_bool(loss.share.into()));
        let mut heard = vec![];
        play(&mut Player::default(), arrivals, loss, |_, _, sound| heard.extend(sound));
        let markers = [1000.0, 2000.0].map(|hertz| ms_of(hertz, &heard));
        assert!(markers.iter().all(|ms| *ms >= 90), "{packet_ms} ms, seed {seed}: {markers:?}");
    }
}

#[test]
fn delay_does_not_grow_over_an_hour_of_drifting_clocks() {
    // Syllables and pauses. It is encoded once, and sent over and over with new timestamps.
    let phrase = [tone(200.0, 2 * SECOND, 0.3), vec![0.0; SECOND]].concat();
    let conditions = Conditions { packet_ms: Some(60), ..Conditions::default() };
    let packets = &encode(&phrase, 0, conditions)[..50];
    for ppm in [-200.0, 200.0] {
        let said_at = |timestamp: usize| (timestamp as f64 * (1.0 + ppm / 1e6)) as usize;
        let arrivals = packets.iter().cycle().take(60_000).enumerate().map(|(index, packet)| {
            let timestamp = index * 2880;
            (said_at(timestamp + 2880), Packet { timestamp: timestamp as u32, ..packet.clone() })
        });
        let mut player = Player::default();
        let mut worst = 0;
        play(&mut player, arrivals, Loss::default(), |now, player, _| {
            let delay =
                player.tally().playing.map(|playing| now.saturating_sub(said_at(playing as usize)));

            worst = worst.max(delay.unwrap_or(0));
        });
        // The bound is a packet, the margin, a period and one step of concealment. Uncorrected, the
        // drift would come to 720 ms.
        assert!(at(worst) < Duration::from_millis(85), "{ppm} ppm: {:?}", at(worst));
        assert_eq!(player.tally().missed, 0);
    }
}

#[test]
fn clumps_cost_no_word_and_the_link_is_remembered_for_the_next_burst() {
    let mut player = Player::default();
    let packets = encode(&tone(200.0, 3 * SECOND, 0.3), 0, Conditions::default());
    let gaps = [0, 10 * SECOND].map(|start| {
        let clumped =
            in_time(packets.clone()).map(|(due, p)| (start + due.next_multiple_of(9600), p));
        // The first clump is a short one, which shows little of the link.
        let clumped = clumped.skip(8);
        let mut playing = Vec::new();
        play(&mut player, clumped, Loss::default(), |_, player, _| {
            playing.push(player.tally().playing.is_some());
        });
        playing.windows(2).filter(|pair| pair == &[true, false]).count() - 1
    });
    assert!(gaps[0] > 0 && gaps[1] == 0, "{gaps:?}");
    assert_eq!(player.tally().missed, 0);
}

#[test]
fn two_loud_talkers_and_a_tone_at_full_volume_do_not_clip() {
    let mut player = Player::default();
    let mut peak = 0f32;
    player.set_volume_db(30.0);
    player.sound(&[(900, 200)]);
    let talkers =
        [300.0, 440.0].map(|hertz| encode(&tone(hertz, SECOND, 1.0), 0, Default::default()));
    for index in 0..50 {
        let now = at(index * 960);
        let mut sound = [0.0; 960];
        for (stream, packets) in (0..).zip(&talkers) {
            let &Packet { timestamp, ref payload, .. } = &packets[index];
            let loss = Loss::default();
            let arrival = Arrival {
                at: now,
                stream,
                talker: stream,
                timestamp,
                payload,
                loss,
                can_be_repeated: false,
            };
            player.receive(arrival).unwrap();
        }
        player.fill(now, &mut sound);
        peak = sound.iter().fold(peak, |peak, sample| peak.max(sample.abs()));
        assert!(index < 15 || ms_of(300.0, &sound).min(ms_of(440.0, &sound)) > 0);
    }
    assert!((0.9..1.0).contains(&peak), "{peak}");
}

#[test]
fn a_tone_keeps_its_pitch_and_length_through_a_card_of_another_rate() {
    for rate in [8000, 44_100, 96_000] {
        let mut there = Vec::new();
        let mut back = Vec::new();
        Resampler::new(RATE, rate).unwrap().push(&tone(1000.0, SECOND, 0.3), &mut there);
        Resampler::new(rate, RATE).unwrap().push(&there, &mut back);
        assert!((985..=1000).contains(&ms_of(1000.0, &back)), "{rate}");
    }
}

#[test]
fn a_first_word_waits_for_a_tone_and_a_later_tone_stays_below_it() {
    let packets = encode(&tone(400.0, SECOND / 2, 0.3), 0, Conditions::default());
    let mut player = Player::default();
    player.sound(&[(1400, 240)]);
    let mut heard = Vec::new();
    play(&mut player, in_time(packets.clone()), Loss::default(), |_, _, sound| heard.extend(sound));
    let (during_tone, after) = heard.split_at(SECOND * 24 / 100);
    assert!(ms_of(1400.0, during_tone) >= 230 && ms_of(400.0, during_tone) == 0);
    assert!(ms_of(400.0, after) >= 440);

    player.sound(&[(0, 320), (1400, 240)]);
    heard.clear();
    let later = in_time(packets).map(|(due, packet)| (due + 9 * SECOND, packet));
    play(&mut player, later, Loss::default(), |_, _, sound| heard.extend(sound));
    let louder: Vec<f32> = heard.iter().map(|sample| sample * 4.0).collect();
    assert!(ms_of(1400.0, &heard) == 0 && ms_of(1400.0, &louder) > 200);
}

#[test]
fn delay_comes_down_in_noise_that_leaves_no_silence() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let phrases = [tone(200.0, SECOND, 0.3), vec![0.0; SECOND / 3]].concat().repeat(3);
    let noisy: Vec<f32> =
        phrases.iter().map(|sample| sample + rng.random_range(-0.1..0.1)).collect();
    let mut player = Player::default();
    // A long tone makes the burst start late.
    player.sound(&[(900, 150)]);
    let mut last_delay = 0;
    let arrivals = in_time(encode(&noisy, 0, Conditions::default()));
    play(&mut player, arrivals, Loss::default(), |now, player, _| {
        last_delay = player.tally().playing.map_or(last_delay, |playing| now - playing as usize);
    });
    assert!(at(last_delay) < Duration::from_millis(40), "{:?}", at(last_delay));
}

#[test]
fn a_recording_plays_each_frame_once_until_live_speech_comes() {
    let loss = Loss { share: 0.1, run: 1.0 };
    let packets = encode(
        &tone(400.0, SECOND, 0.3),
        u32::MAX - 5000,
        Conditions { loss, ..Conditions::default() },
    );
    let mut recording = Recording::default();
    packets.iter().step_by(2).for_each(|packet| recording.push(packet.timestamp, &packet.payload));
    assert_eq!(recording.length().as_millis(), 1020);
    let recording = std::sync::Arc::new(recording);
    let mut player = Player::default();
    player.play_recording(Some(recording.clone())).unwrap();
    let mut heard = vec![0.0; 2 * SECOND];
    player.fill(Duration::ZERO, &mut heard);
    assert!((990..=1010).contains(&ms_of(400.0, &heard)) && player.is_idle());

    player.play_recording(Some(recording)).unwrap();
    heard.clear();
    let live = in_time(encode(&tone(2000.0, SECOND / 5, 0.3), 0, Conditions::default()));
    play(&mut player, live, Loss::default(), |_, _, sound| heard.extend(sound));
    assert!(ms_of(2000.0, &heard) > 150 && ms_of(400.0, &heard) == 0);
}

#[test]
fn a_long_whistle_is_not_taken_for_a_pause() {
    let packets = encode(&tone(2500.0, 4 * SECOND, 0.2), 0, Conditions::default());
    let mut heard = Vec::new();
    play(&mut Player::default(), in_time(packets), Loss::default(), |_, _, sound| {
        heard.extend(sound)
    });
    assert!(ms_of(2500.0, &heard) > 3950);
}
