//! The driver's part of the interface that is about sound.

use serde::{Deserialize, Serialize};
use ts_rs::TS;

/// How far an echo test has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum EchoTest {
    Recording,
    Playing,
}

/// What an echo test found. Levels are in decibels below full scale.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, TS)]
pub struct EchoResult {
    pub verdict: EchoVerdict,
    /// The level of the speech as the microphone gave it.
    pub speech_db: Option<f32>,
    pub noise_db: Option<f32>,
    /// The level at which the speech would be sent.
    pub sent_db: Option<f32>,
}

/// Whether the microphone's level is right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum EchoVerdict {
    Good,
    /// The level is right, and there is noise enough to need suppressing.
    Noisy,
    TooQuiet,
    /// The user's gain is too high.
    TooLoud,
    Clipping,
    NoSpeech,
    /// A call or an alert ended the test.
    Interrupted,
}

/// A burst that can be played again.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
pub struct HeardBurst {
    pub id: u32,
    pub user: String,
    pub alias: String,
    /// The user in whose alert's call this was said.
    #[serde(default)]
    pub alert: Option<String>,
    /// These are the words that travel with that alert.
    #[serde(default)]
    pub carried: bool,
    /// Some of the burst has not been played.
    #[serde(default)]
    pub unheard: bool,
    /// The burst's group, or null for a private call and for an alert's call.
    pub group: Option<String>,
    pub age_s: u32,
    pub length_s: f32,
    /// The burst is being played again now.
    pub replaying: bool,
}
