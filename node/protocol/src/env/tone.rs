//! What a user without a screen is told by sound.

use serde::{Deserialize, Serialize};

/// A signal that is played to the user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Tone {
    Granted,
    Denied,
    Queued,
    Overridden,
    TimeRunningOut,
    CallStart,
    Ringing,
    CallEnd,
    /// An emergency or imminent peril call.
    Emergency,
    Alert,
    /// The user's alert was delivered to another handset.
    Acknowledged,
    /// The microphone or a button does not work.
    Fault,
    /// A person has answered the user's alert.
    AlertAnswered,
    /// Nobody hears the user, or the last peer or link has been lost.
    NobodyHears,
    /// Someone is in reach again after such a loss.
    BackInReach,
    /// The handset has been revoked, or its keys or its version differ from those of its group.
    WrongKeys,
    /// Another user has cancelled this user's alert, or has signed them out.
    EndedByAnother,
    Text,
    /// A gateway passes one of the user's groups on to an open channel.
    NotPrivate,
    /// The headset has gone, and sound is back on the handset's own devices.
    HeadsetGone,
    /// The user's alert was delivered, but nobody has answered it.
    Unanswered,
    /// Someone else has changed where the talk button goes, or the user's groups.
    Redirected,
    /// What follows was said earlier.
    CatchUp,
}

impl Tone {
    /// The pitch in hertz and the length in milliseconds of each note. A pitch of zero is a rest.
    pub fn notes(self) -> &'static [(u16, u16)] {
        match self {
            Tone::Granted => &[(900, 30), (1200, 40)],
            Tone::Denied => &[(350, 150), (0, 50), (350, 150)],
            Tone::Queued => &[(700, 60), (0, 60), (700, 60)],
            Tone::Overridden => &[(900, 70), (600, 70), (400, 120)],
            Tone::TimeRunningOut => &[(1000, 50), (0, 50), (1000, 50), (0, 50), (1000, 50)],
            Tone::CallStart => &[(660, 60)],
            Tone::Ringing => &[(800, 120), (1000, 120), (800, 120), (1000, 120)],
            Tone::CallEnd => &[(600, 80), (450, 80)],
            Tone::Emergency => &[(1400, 80), (1000, 80), (1400, 80)],
            Tone::Alert => &[(950, 150), (1400, 150), (950, 150), (1400, 150)],
            Tone::Acknowledged => &[(800, 60), (1000, 60), (1300, 90)],
            Tone::Fault => &[(250, 400)],
            Tone::AlertAnswered => {
                &[(660, 120), (830, 120), (990, 120), (1320, 200), (0, 80), (1320, 300)]
            }
            Tone::NobodyHears => &[(520, 130), (0, 30), (390, 130), (0, 30), (290, 300)],
            Tone::BackInReach => &[(290, 90), (390, 90), (520, 160)],
            Tone::Unanswered => &[(660, 200), (0, 120), (660, 200), (0, 120), (520, 300)],
            Tone::Redirected => &[(500, 90), (1000, 90), (0, 60), (500, 90), (1000, 90)],
            Tone::CatchUp => &[(1200, 30), (0, 30), (900, 30)],
            Tone::Text => &[(1050, 50), (0, 40), (1570, 90)],
            Tone::NotPrivate => &[(1500, 40), (0, 90), (1500, 40), (0, 90), (750, 250)],
            Tone::HeadsetGone => &[(880, 150), (0, 40), (440, 300)],
            Tone::WrongKeys => &[(300, 200), (600, 200), (300, 200), (600, 200), (300, 400)],
            Tone::EndedByAnother => &[(1200, 250), (0, 60), (600, 250), (0, 60), (600, 250)],
        }
    }

    pub(crate) fn can_be_silenced(self) -> bool {
        !matches!(
            self,
            Tone::Emergency
                | Tone::Alert
                | Tone::AlertAnswered
                | Tone::NotPrivate
                | Tone::Redirected
        )
    }
}
