//! The echo test: records the user as a burst would be sent, plays it back, and judges the level.

use std::sync::Arc;
use std::time::Duration;

use talkaround_protocol::api::{self, EchoResult, EchoVerdict};
use talkaround_protocol::{Packet, Time};
use talkaround_voice::{Levels, MicrophoneFault, Recording};

/// The number of the test's capture. The protocol counts its own from 1.
pub(crate) const TAKE: u32 = 0;
/// The recording begins after the tone that invites the user to speak.
const AFTER_TONE: Duration = Duration::from_millis(250);
const RECORDS_FOR: Duration = Duration::from_secs(4);
/// A microphone that has not given its last packet by then has hung.
const FINISH_WITHIN: Duration = Duration::from_secs(2);
/// Automatic level can raise quieter speech than this, but the microphone's hiss rises with it.
const QUIETEST_SPEECH_DB: f32 = -45.0;
/// The level that is sent should be within this range.
const SENT_DB: std::ops::RangeInclusive<f32> = -33.0..=-12.0;

#[derive(Clone)]
pub(crate) struct EchoTest {
    phase: Phase,
    /// When the phase ends.
    pub until: Time,
    recording: Recording,
}

#[derive(Clone, Copy)]
enum Phase {
    Inviting,
    Recording,
    Finishing,
    Playing(EchoResult),
}

/// What a test needs done when one of its phases ends.
pub(crate) enum Step {
    StartCapture,
    FinishCapture,
    End(EchoResult),
}

impl EchoTest {
    pub(crate) fn new(now: Time) -> EchoTest {
        EchoTest {
            phase: Phase::Inviting,
            until: now + AFTER_TONE,
            recording: Recording::default(),
        }
    }

    pub(crate) fn advance(&mut self, now: Time) -> Step {
        let (phase, lasts, step) = match self.phase {
            Phase::Inviting => (Phase::Recording, RECORDS_FOR, Step::StartCapture),
            Phase::Recording => (Phase::Finishing, FINISH_WITHIN, Step::FinishCapture),
            Phase::Finishing => return Step::End(judge(Levels::default())),
            Phase::Playing(result) => return Step::End(result),
        };
        (self.phase, self.until) = (phase, now + lasts);
        step
    }

    pub(crate) fn record(&mut self, packet: &Packet) {
        self.recording.push(packet.timestamp, &packet.payload);
    }

    /// Judges the capture that has finished, and returns it to be played. An earlier test's capture
    /// may finish late, and is ignored.
    pub(crate) fn play(&mut self, now: Time, levels: Levels) -> Option<Arc<Recording>> {
        matches!(self.phase, Phase::Finishing).then(|| {
            self.phase = Phase::Playing(judge(levels));
            self.until = now + self.recording.length();
            Arc::new(std::mem::take(&mut self.recording))
        })
    }

    /// What the test has found, if it is ended now.
    pub(crate) fn result_so_far(&self) -> EchoResult {
        match self.phase {
            Phase::Playing(result) => result,
            _ => EchoResult {
                verdict: EchoVerdict::Interrupted,
                speech_db: None,
                noise_db: None,
                sent_db: None,
            },
        }
    }

    pub(crate) fn status(&self) -> api::EchoTest {
        if matches!(self.phase, Phase::Playing(_)) {
            api::EchoTest::Playing
        } else {
            api::EchoTest::Recording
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
