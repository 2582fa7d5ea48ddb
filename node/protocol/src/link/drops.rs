//! Counts the frames that arrive and are not used, by cause, and warns once of lasting faults.

use std::collections::BTreeMap;

use crate::api::Subject;
use crate::env::effects::Effects;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DropCause {
    /// The hop tag is wrong: another fleet's frame, or a damaged one.
    Foreign,
    NewerVersion,
    OlderVersion,
    /// A second copy from a relay or another link, or a replay.
    Duplicate,
    Revoked,
    /// The sender's credential did not come in time.
    UnknownSender,
    BadSignature,
    Late,
    /// The frame is for a group or a handset whose key this one lacks.
    NoKey,
    /// The key is known, but the frame does not open with it.
    Unreadable,
    /// The sender's credential does not list the group.
    NotAMember,
}

impl DropCause {
    fn name(self) -> &'static str {
        match self {
            DropCause::Foreign => "foreign",
            DropCause::NewerVersion => "newer-version",
            DropCause::OlderVersion => "older-version",
            DropCause::Duplicate => "duplicate",
            DropCause::Revoked => "revoked",
            DropCause::UnknownSender => "unknown-sender",
            DropCause::BadSignature => "bad-signature",
            DropCause::Late => "late",
            DropCause::NoKey => "no-key",
            DropCause::Unreadable => "unreadable",
            DropCause::NotAMember => "not-a-member",
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct RxDiagnostics {
    drops: BTreeMap<DropCause, u64>,
    has_warned_of_twin: bool,
}

impl RxDiagnostics {
    /// Another running handset signs with our key.
    pub(crate) fn warn_of_twin(&mut self, fx: &mut Effects) {
        if !self.has_warned_of_twin {
            self.has_warned_of_twin = true;
            let message = "another handset uses this one's key, as a cloned disk would; issue each \
                           its own bundle";
            fx.warn(Subject::Twin, message.to_owned());
        }
    }

    pub(crate) fn count(&mut self, cause: DropCause) {
        self.add(cause, 1);
    }

    pub(crate) fn add(&mut self, cause: DropCause, frames: usize) {
        if frames > 0 {
            *self.drops.entry(cause).or_default() += frames as u64;
        }
    }

    pub(crate) fn of(&self, cause: DropCause) -> u64 {
        self.drops.get(&cause).copied().unwrap_or(0)
    }

    pub(crate) fn by_name(&self) -> BTreeMap<String, u64> {
        self.drops.iter().map(|(cause, frames)| (cause.name().to_owned(), *frames)).collect()
    }
}
