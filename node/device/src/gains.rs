//! The volume, the tones' volume and the microphone's gain, which last through a restart.

use std::ops::{Index, IndexMut, RangeInclusive};

use serde::{Deserialize, Serialize};

/// The key of the stored state's row that has the gains.
pub const GAINS_ROW: &str = "gains";

/// The range of every gain in decibels. Gains beyond it only distort or mute.
pub const GAIN_DB: RangeInclusive<f32> = -60.0..=30.0;

/// One of the three gains.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gain {
    Volume,
    /// The gain of tones against that of speech.
    Tones,
    Microphone,
}

/// A value for each gain. The field names are part of the stored state's format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Gains<T> {
    pub volume: T,
    pub microphone: T,
    pub tones: T,
}

impl<T> Index<Gain> for Gains<T> {
    type Output = T;

    fn index(&self, gain: Gain) -> &T {
        match gain {
            Gain::Volume => &self.volume,
            Gain::Tones => &self.tones,
            Gain::Microphone => &self.microphone,
        }
    }
}

impl<T> IndexMut<Gain> for Gains<T> {
    fn index_mut(&mut self, gain: Gain) -> &mut T {
        match gain {
            Gain::Volume => &mut self.volume,
            Gain::Tones => &mut self.tones,
            Gain::Microphone => &mut self.microphone,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SetGain {
    pub db: f32,
    /// What the flag said at that time. A flag that has been changed since then wins.
    pub flag_db: f32,
}

/// The gains that the user has set on the running device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedGains(pub Gains<Option<SetGain>>);
