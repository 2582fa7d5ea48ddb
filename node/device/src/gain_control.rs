//! Sets the gains as flags, commands and buttons ask, and gives them to the ports in use.

use talkaround_protocol::{SavedState, ToStore, Tone};

use crate::effects::Effects;
use crate::gains::{GAIN_DB, GAINS_ROW, Gain, Gains, SavedGains, SetGain};
use crate::output::{Output, ToMicrophone, ToSpeaker};

pub(crate) const VOLUME_STEP_DB: f32 = 3.0;
/// A button that is pressed in a pocket must not be able to silence the handset.
const QUIETEST_BY_BUTTON_DB: f32 = -24.0;

#[derive(Clone)]
pub(crate) struct GainControl {
    flags: Gains<f32>,
    saved: SavedGains,
}

impl GainControl {
    pub(crate) fn new(flags: Gains<f32>, rows: &SavedState) -> GainControl {
        let saved = rows.0.get(GAINS_ROW).and_then(|json| serde_json::from_str(json).ok());
        GainControl { flags, saved: saved.unwrap_or_default() }
    }

    pub(crate) fn db(&self, gain: Gain) -> f32 {
        let flag_db = self.flags[gain];
        let set =
            self.saved.0[gain].filter(|set| set.flag_db == flag_db && GAIN_DB.contains(&set.db));
        set.map_or(flag_db, |set| set.db)
    }

    pub(crate) fn set(&mut self, fx: &mut Effects, gain: Gain, db: f32) {
        self.saved.0[gain] = Some(SetGain { db, flag_db: self.flags[gain] });
        let row = (GAINS_ROW.to_owned(), serde_json::to_string(&self.saved).ok());
        fx.output(Output::Store(ToStore::Rows([row].into())));
        self.apply(fx);
    }

    /// A tone at the new volume answers each step, and the denial tone answers at either end.
    pub(crate) fn step_volume(&mut self, fx: &mut Effects, step_db: f32) {
        let old_db = self.db(Gain::Volume);
        let least_db =
            if step_db < 0.0 { QUIETEST_BY_BUTTON_DB.min(old_db) } else { QUIETEST_BY_BUTTON_DB };
        let new_db = (old_db + step_db).clamp(least_db, *GAIN_DB.end());
        self.set(fx, Gain::Volume, new_db);
        fx.play_tone(if new_db == old_db { Tone::Denied } else { Tone::CallStart });
    }

    /// Gives the gains to the microphone and the speaker in use.
    pub(crate) fn apply(&self, fx: &mut Effects) {
        fx.microphone(ToMicrophone::Gain { db: self.db(Gain::Microphone) });
        fx.speaker(ToSpeaker::Volume { db: self.db(Gain::Volume) });
        fx.speaker(ToSpeaker::ToneVolume { db: self.db(Gain::Tones) });
    }
}
