//! One row of the incident page: something that happened, once, however many handsets logged it.

use std::collections::BTreeSet;

use talkaround_protocol::api::{CallEnd, CallTarget, CallType, Denial, Location, Revocation};

use super::clocks::Certainty;

/// When something happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Moment {
    pub unix_ms: i64,
    pub certainty: Certainty,
    /// It is not known when it happened. This is when a handset of these logs first learnt of it.
    pub is_first_seen: bool,
}

impl Moment {
    /// The better of two handsets' estimates for something that neither did itself.
    pub(super) fn or_better(self, other: Moment) -> Moment {
        // An age may be too high but is never too low, so the latest estimate is the closest.
        let worth = |it: &Moment| {
            let closeness = if it.is_first_seen { -it.unix_ms } else { it.unix_ms };
            (!it.is_first_seen, it.certainty, closeness)
        };
        std::cmp::max_by_key(self, other, worth)
    }
}

/// Whom something was for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum To {
    Call(CallTarget),
    /// The group and the users of an alert.
    Named {
        group: Option<String>,
        users: Vec<String>,
    },
    Everyone,
    /// These logs do not say.
    Unknown,
    /// It was for nobody, as a loss of contact is.
    Nobody,
}

impl To {
    pub(super) fn group(&self) -> Option<&str> {
        match self {
            To::Call(CallTarget::Group(group)) | To::Named { group: Some(group), .. } => {
                Some(group)
            }
            _ => None,
        }
    }

    fn users(&self) -> &[String] {
        match self {
            To::Call(CallTarget::User(user) | CallTarget::Alert(user)) => {
                std::slice::from_ref(user)
            }
            To::Named { users, .. } => users,
            _ => &[],
        }
    }
}

/// How a burst ended at one handset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Released,
    Revoked(Revocation),
    /// The listener lost the talker, or turned to another.
    Interrupted,
    /// The handset's log ends in the middle of it.
    LogEnds,
}

/// One press of the talk button.
#[derive(Clone, Debug)]
pub struct Speech {
    pub call_type: CallType,
    pub length_ms: i64,
    /// How it ended for the talker, if their log is here.
    pub ending: Option<Ending>,
    /// The listeners that the talker's handset counted, beyond those whose logs are here.
    pub unnamed_listeners: usize,
}

/// What happened.
#[derive(Clone, Debug)]
pub enum What {
    Speech(Speech),
    /// Missed speech was played, and the logs do not say which burst it was.
    PlayedLate,
    Denied(Denial),
    /// A private call ended before it began.
    Unconnected(CallEnd),
    /// One press of the emergency button. Logs of the format's first version give no ID.
    Alert {
        id: Option<u32>,
    },
    Widened(AlertName),
    Answered(AlertName),
    Cancelled(AlertName),
    Text(String),
    /// These users' handsets ceased or began again to hear the item's.
    Contact {
        with: Vec<String>,
        is_back: bool,
    },
}

/// The alert that an item is about.
#[derive(Clone, Debug)]
pub struct AlertName {
    pub user: String,
    pub id: Option<u32>,
    pub raised: Moment,
}

/// Someone whose handset got something.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reach {
    pub user: String,
    /// How much of a burst was played live, if that was clearly not all of it.
    pub part_ms: Option<i64>,
    pub lost_percent: u64,
    /// The handset's log ends in the middle of the burst.
    pub log_ends: bool,
    /// The handset played what it had missed afterwards.
    pub played_late: bool,
}

/// Something that happened.
#[derive(Clone, Debug)]
pub struct Item {
    pub at: Moment,
    /// One user, except in a change of contact.
    pub who: Vec<String>,
    pub to: To,
    pub what: What,
    pub location: Option<Location>,
    pub reached: Vec<Reach>,
    /// The best recording, as indices of its parts in the timeline.
    pub(super) sound: Vec<usize>,
    pub(super) is_private: bool,
}

impl Item {
    pub(super) fn new(at: Moment, who: &str, to: To, what: What) -> Item {
        let is_private = matches!(to, To::Call(CallTarget::User(_)));
        let who = vec![who.to_owned()];
        Item {
            at,
            who,
            to,
            what,
            location: None,
            reached: Vec::new(),
            sound: Vec::new(),
            is_private,
        }
    }

    /// Sets whom it reached. Its own author does not count.
    pub(super) fn reaching(mut self, users: BTreeSet<String>) -> Item {
        let others = users.into_iter().filter(|user| !self.who.contains(user));
        self.reached = others.map(|user| Reach { user, ..Reach::default() }).collect();
        self
    }

    /// Whether the page can play it.
    pub fn has_sound(&self) -> bool {
        !self.sound.is_empty()
    }

    /// Everyone whom it is by, for or about.
    pub(super) fn people(&self) -> impl Iterator<Item = &str> {
        let about = match &self.what {
            What::Widened(alert) | What::Answered(alert) | What::Cancelled(alert) => {
                std::slice::from_ref(&alert.user)
            }
            What::Contact { with, .. } => with,
            _ => &[],
        };
        self.who.iter().chain(self.to.users()).chain(about).map(String::as_str)
    }
}
