//! The echo test: records the user as a burst would be sent, plays it back, and judges the level.

use std::sync::Arc;
use std::time::Duration;

use talkaround_protocol::api::{EchoResult, EchoTest, EchoVerdict, Event, FloorState};
use talkaround_protocol::{Audio, Packet, Time, Tone};
use talkaround_voice::{Levels, MicrophoneFault, Recording};

use super::Driver;
use crate::clock;

/// The number of the test's capture. The core counts its own from 1.
pub(super) const TAKE: u32 = 0;
/// The recording begins after the tone that invites the user to speak.
const AFTER_TONE: Duration = Duration::from_millis(250);
const RECORDS_FOR: Duration = Duration::from_secs(4);
/// A microphone that has not given its last packet by then has hung.
const FINISH_WITHIN: Duration = Duration::from_secs(2);
/// Automatic level can raise quieter speech than this, but the microphone's hiss rises with it.
const QUIETEST_SPEECH_DB: f32 = -45.0;
/// The level that is sent should be within this range.
const SENT_DB: std::ops::RangeInclusive<f32> = -33.0..=-12.0;

pub(super) struct Running {
    phase: Phase,
    until: Time,
    recording: Recording,
}

enum Phase {
    Inviting,
    Recording,
    Finishing,
    Playing(EchoResult),
}

impl Running {
    pub(super) fn status(&self) -> EchoTest {
        if matches!(self.phase, Phase::Playing(_)) {
            EchoTest::Playing
        } else {
            EchoTest::Recording
        }
    }
}

fn judge(levels: Levels) -> EchoResult {
    let sent_db = levels.speech_db.map(|speech_db| speech_db + levels.gain_db);
    let verdict = match levels.speech_db.zip(sent_db) {
        _ if levels.fault == Some(MicrophoneFault::Clipping) => EchoVerdict::Clipping,
        _ if levels.fault == Some(MicrophoneFault::Dead) => EchoVerdict::NoSpeech,
        None => EchoVerdict::NoSpeech,
        Some((_, sent_db)) if sent_db > *SENT_DB.end() => EchoVerdict::TooLoud,
        Some((speech_db, sent_db))
            if speech_db < QUIETEST_SPEECH_DB || sent_db < *SENT_DB.start() =>
        {
            EchoVerdict::TooQuiet
        }
        Some(_) if levels.is_noisy => EchoVerdict::Noisy,
        Some(_) => EchoVerdict::Good,
    };
    let whole = |decibels: Option<f32>| decibels.map(f32::round);
    EchoResult {
        verdict,
        speech_db: whole(levels.speech_db),
        noise_db: whole(levels.noise_db),
        sent_db: whole(sent_db),
    }
}

impl Driver {
    pub(super) fn start_echo_test(&mut self) -> Result<(), &'static str> {
        let status = self.status();
        if self.echo_test.is_some() {
            return Err("an echo test is running already");
        } else if status.devices.microphone.is_none() {
            return Err("this handset has no microphone; `talkaround doctor` says why");
        } else if !status.talkers.is_empty()
            || !matches!(status.floor.state, FloorState::Idle | FloorState::Taken)
        {
            return Err("someone is talking; try again when it is quiet");
        }
        self.stop_replay();
        // The test is led by its tones, so `--no-tones` does not silence them.
        self.sound.handle(Audio::Tone(Tone::Granted));
        let until = clock::now() + AFTER_TONE;
        self.echo_test =
            Some(Running { phase: Phase::Inviting, until, recording: Recording::default() });
        Ok(())
    }

    pub(super) fn advance_echo_test(&mut self, now: Time) {
        let Some(test) = self.echo_test.as_mut().filter(|test| now >= test.until) else { return };
        match test.phase {
            Phase::Inviting => {
                test.phase = Phase::Recording;
                test.until = now + RECORDS_FOR;
                self.sound.test_microphone(TAKE);
            }
            Phase::Recording => {
                test.phase = Phase::Finishing;
                test.until = now + FINISH_WITHIN;
                self.sound.handle(Audio::FinishCapture { take: TAKE });
            }
            Phase::Finishing => self.end_echo_test(judge(Levels::default())),
            Phase::Playing(result) => self.end_echo_test(result),
        }
    }

    pub(super) fn record_echo(&mut self, packet: &Packet) {
        if let Some(test) = &mut self.echo_test {
            test.recording.push(packet.timestamp, &packet.payload);
        }
    }

    pub(super) fn play_echo(&mut self) {
        let Some(test) = &mut self.echo_test else { return };
        test.phase = Phase::Playing(judge(self.sound.levels()));
        test.until = clock::now() + test.recording.length();
        self.sound.play_recording(Some(Arc::new(std::mem::take(&mut test.recording))));
    }

    /// Ends a test, because a call or an alarm needs the microphone or the user's ear.
    pub(super) fn interrupt_echo_test(&mut self) {
        let Some(test) = self.echo_test.take() else { return };
        self.sound.handle(Audio::StopCapture);
        self.sound.play_recording(None);
        self.events.push(Event::EchoTest(match test.phase {
            Phase::Playing(result) => result,
            _ => EchoResult {
                verdict: EchoVerdict::Interrupted,
                speech_db: None,
                noise_db: None,
                sent_db: None,
            },
        }));
    }

    fn end_echo_test(&mut self, result: EchoResult) {
        self.echo_test = None;
        let is_fit = matches!(result.verdict, EchoVerdict::Good | EchoVerdict::Noisy);
        self.sound.handle(Audio::Tone(if is_fit { Tone::Acknowledged } else { Tone::Fault }));
        self.events.push(Event::EchoTest(result));
    }
}
