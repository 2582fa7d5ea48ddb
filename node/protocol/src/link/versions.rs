//! Warns of handsets of this fleet whose link frame is of another version. Nothing crosses between
//! them and this one, so their users would otherwise stand side by side and not know.

use std::time::Duration;

use crate::api::Subject;
use crate::base::time::{Time, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::wire::frame::LINK_VERSION;

/// The warning ends this long after the last such handset was heard.
const WARNING_LASTS: Duration = secs(30);
/// The tone repeats this often, and no sooner if a handset at the edge of range comes and goes.
const TONE_EVERY: Duration = secs(600);

#[derive(Clone, Default)]
pub(crate) struct OtherVersions {
    /// The newest other version that has been heard lately, and when the warning of it ends.
    warned: Option<(u8, Time)>,
    tone_from: Time,
}

impl OtherVersions {
    pub(crate) fn record(&mut self, now: Time, fx: &mut Effects, version: u8) {
        let known = self.warned.map(|(known, _)| known);
        if known > Some(version) {
            return;
        }
        self.warned = Some((version, now + WARNING_LASTS));
        if now >= self.tone_from {
            self.tone_from = now + TONE_EVERY;
            fx.play_tone(Tone::WrongKeys);
        }
        if known == Some(version) {
            return;
        }
        let (age, outdated) =
            if version > LINK_VERSION { ("a newer", "this") } else { ("an older", "that") };
        let message = format!(
            "a handset of this fleet runs {age} version of talkaround, so you cannot hear each \
             other, even in an emergency. Upgrade {outdated} handset"
        );
        fx.warn(Subject::Version, message);
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, fx: &mut Effects) {
        if self.warned.take_if(|(_, until)| now >= *until).is_some() {
            fx.end_warning(Subject::Version);
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.warned.map_or(Time::NEVER, |(_, until)| until)
    }
}
