//! Automatic level, noise suppression, and the checks of a microphone.

use rand::{RngExt, SeedableRng};
use talkaround_voice::{MicrophoneFault, Processor, RATE, level_db, wav};

const SECOND: usize = RATE as usize;

fn speech(gain_db: f32) -> Vec<f32> {
    let sound = wav::decode(include_bytes!("../../../sim/speech/report.wav")).unwrap();
    sound.iter().map(|sample| sample * 10f32.powf(gain_db / 20.0)).collect()
}

/// A rushing noise, with most of its energy where speech has it.
fn noise(samples: usize, wanted_db: f32) -> Vec<f32> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut last = 0.0;
    let mut next = |_| {
        last = 0.95 * last + rng.random_range(-1.0..1.0);
        last / 10.0
    };
    let sound: Vec<f32> = (0..samples).map(&mut next).collect();
    let factor = 10f32.powf((wanted_db - level_db(&sound)) / 20.0);
    sound.iter().map(|sample| sample * factor).collect()
}

fn in_noise(sound: &[f32], noise_db: f32) -> Vec<f32> {
    sound.iter().zip(noise(sound.len(), noise_db)).map(|(speech, noise)| speech + noise).collect()
}

fn burst(processor: &mut Processor, sound: &[f32]) -> Vec<f32> {
    processor.start();
    let mut sent: Vec<f32> = sound.chunks(333).flat_map(|piece| processor.push(piece)).collect();
    sent.extend(processor.finish());
    sent
}

#[test]
fn quiet_and_loud_talkers_come_out_alike_and_a_second_burst_does_from_its_first_word() {
    let usual = burst(&mut Processor::new(true), &speech(0.0));
    for gain_db in [-30.0, -15.0, 6.0] {
        let mut processor = Processor::new(true);
        let first = burst(&mut processor, &speech(gain_db));
        assert!((level_db(&first) - level_db(&usual)).abs() < 6.0, "{gain_db}");
        let second = burst(&mut processor, &speech(gain_db));
        let [word, usual_word] = [&second, &usual].map(|sound| level_db(&sound[..SECOND / 4]));
        assert!((word - usual_word).abs() < 6.0, "{gain_db}: {word} against {usual_word}");
    }
}

#[test]
fn a_level_that_an_echo_test_forgot_comes_back_if_the_test_heard_no_speech() {
    let mut processor = Processor::new(true);
    burst(&mut processor, &speech(-30.0));
    let learnt = processor.levels().gain_db;
    for _ in 0..2 {
        processor.forget();
        burst(&mut processor, &noise(SECOND, -80.0));
        assert_eq!(processor.levels().speech_db, None);
    }
    processor.start();
    assert!(learnt > 20.0 && processor.levels().gain_db == learnt);
    processor.forget();
    burst(&mut processor, &speech(0.0));
    processor.start();
    assert!(processor.levels().gain_db < 3.0);
}

#[test]
fn a_shout_after_a_whisper_and_a_whisper_after_a_shout_are_followed() {
    let usual = level_db(&burst(&mut Processor::new(true), &speech(0.0)));
    let mut processor = Processor::new(true);
    for gain_db in [-30.0, 3.0, -30.0] {
        let sent = burst(&mut processor, &speech(gain_db));
        assert!((level_db(&sent) - usual).abs() < 7.0, "{gain_db}: {}", level_db(&sent));
    }
}

#[test]
fn the_users_gain_moves_the_level_but_is_not_added_to_a_boost() {
    let sent_db = |is_on, speech_db, gain_db| {
        let mut processor = Processor::new(is_on);
        processor.set_gain_db(gain_db);
        burst(&mut processor, &speech(speech_db));
        level_db(&burst(&mut processor, &speech(speech_db)))
    };
    for speech_db in [0.0, -25.0] {
        let usual = sent_db(true, speech_db, 0.0);
        assert!((sent_db(true, speech_db, -12.0) - usual + 12.0).abs() < 0.5);
        assert!((sent_db(true, speech_db, 3.0) - usual - 3.0).abs() < 0.5);
    }
    assert!(sent_db(true, -25.0, 25.0) < sent_db(true, -25.0, 0.0) + 7.0);
    assert!((sent_db(false, -25.0, 5.0) - level_db(&speech(-20.0))).abs() < 0.1);
}

#[test]
fn a_silent_press_does_not_raise_the_room() {
    let room = noise(5 * SECOND, -60.0);
    assert!(level_db(&burst(&mut Processor::new(true), &room)) < -59.0);
}

#[test]
fn noise_is_suppressed_while_it_lasts_and_only_then_costs_delay() {
    let said = [speech(0.0), vec![0.0; SECOND]].concat();
    let mut processor = Processor::new(true);
    assert_eq!(burst(&mut processor, &in_noise(&said, -65.0)).len(), said.len());
    for _ in 0..2 {
        let sent = burst(&mut processor, &in_noise(&said, -30.0));
        assert_eq!(sent.len(), said.len() + SECOND / 100);
        assert!(level_db(&sent[sent.len() - SECOND / 2..]) < -42.0);
        assert!(level_db(&sent) > level_db(&said) - 6.0);
    }
    burst(&mut processor, &in_noise(&said, -65.0));
    assert_eq!(burst(&mut processor, &in_noise(&said, -65.0)).len(), said.len());
}

#[test]
fn no_sound_of_one_burst_gets_into_the_next() {
    let mut processor = Processor::new(true);
    processor.push(&in_noise(&speech(0.0), -30.0)[..2 * SECOND]);
    assert!(processor.levels().is_noisy);
    assert!(level_db(&burst(&mut processor, &vec![0.0; SECOND / 10])) < -70.0);
}

#[test]
fn a_test_tone_passes_as_it_is() {
    let step = std::f32::consts::TAU * 437.0 / RATE as f32;
    let tone: Vec<f32> =
        (0..4 * SECOND).map(|n| 0.3 * (step * (n % SECOND) as f32).sin()).collect();
    assert_eq!(burst(&mut Processor::new(true), &tone), tone);
}

#[test]
fn a_dead_or_clipping_microphone_is_noticed_until_it_is_mended() {
    let clipped: Vec<f32> = speech(20.0).iter().map(|sample| sample.clamp(-1.0, 1.0)).collect();
    let cases = [
        (vec![0.0; 3 * SECOND], MicrophoneFault::Dead),
        (vec![0.2; 3 * SECOND], MicrophoneFault::Dead),
        (noise(3 * SECOND, -75.0), MicrophoneFault::Dead),
        (clipped, MicrophoneFault::Clipping),
    ];
    for (is_on, (sound, fault)) in [true, false].into_iter().cycle().zip(cases) {
        let mut processor = Processor::new(is_on);
        let mut fault_after_two = |sound: &[f32]| {
            burst(&mut processor, sound);
            burst(&mut processor, sound);
            processor.levels().fault
        };
        assert_eq!(fault_after_two(&sound), Some(fault));
        let with_long_pause = in_noise(&[speech(-6.0), vec![0.0; 5 * SECOND]].concat(), -75.0);
        assert_eq!(fault_after_two(&with_long_pause), None);
    }
}

#[test]
fn samples_that_are_not_numbers_spoil_nothing() {
    let mut processor = Processor::new(true);
    burst(&mut processor, &[f32::NAN, f32::INFINITY, f32::MIN].repeat(SECOND / 3));
    assert!(burst(&mut processor, &speech(0.0)).iter().all(|sample| sample.is_finite()));
}
