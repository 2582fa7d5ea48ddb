//! Signed statements about emergencies, which any member can pass on.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::context::Context;
use crate::crypto::{Signable, Signed};
use crate::ids::{Identity, NameTag};
use crate::link::Incoming;
use crate::profile::{AckConditions, Credential};
use crate::wire::message::Message;

/// A handset numbers its alerts upwards from a random start. IDs this close are of one series.
const SERIES_SPAN: u32 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum CaseKind {
    ImminentPeril,
    Emergency,
    Alert,
}

/// One alert, or one user's beginning of a group's emergency. Cancelling names it, so no clock is
/// needed to tell it from the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Case {
    pub kind: CaseKind,
    pub user: NameTag,
    pub id: u32,
}

impl Case {
    /// Whether this is a later alert of the same series as `other`.
    pub(crate) fn replaces(self, other: Case) -> bool {
        (self.kind, other.kind, self.user) == (CaseKind::Alert, CaseKind::Alert, other.user)
            && (1..SERIES_SPAN).contains(&self.id.wrapping_sub(other.id))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Notice {
    pub author: Identity,
    pub act: Act,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Act {
    Begin {
        group: NameTag,
        case: Case,
    },
    End(Case),
    /// `replaces` is a digest of the fleet file's conditions, whose next change ends these.
    SetConditions {
        group: NameTag,
        version: u32,
        replaces: u32,
        conditions: AckConditions,
    },
    /// The author, a person, has seen this alert.
    Answer(Case),
}

impl Signable for Notice {
    const PURPOSE: &'static str = "notice 1";
}

impl Context {
    pub(crate) fn sign_notice(&self, act: Act) -> Signed<Notice> {
        Signed::new(&Notice { author: self.me.identity, act }, &self.profile.secret.signing_key())
    }

    /// The author's credential, if the signature is theirs.
    pub(crate) fn author_of(
        &mut self,
        signed: &Signed<Notice>,
        notice: &Notice,
    ) -> Option<Arc<Credential>> {
        let author = self.credential_of(notice.author)?;
        signed.verify(&author.keys.verifying).map(|_| author)
    }

    /// A handset's credential. If it is not known, the neighbours are asked for it.
    pub(crate) fn credential_of(&mut self, handset: Identity) -> Option<Arc<Credential>> {
        let known = self.directory.get(handset).cloned();
        if known.is_none() {
            self.ask_who(handset);
        }
        known
    }
}

pub(crate) fn notices(frame: &Incoming) -> impl Iterator<Item = (&Signed<Notice>, Notice, u32)> {
    frame.messages.iter().filter_map(|message| match message {
        Message::Notice { notice, age_s } => Some((notice, notice.unverified()?, *age_s)),
        _ => None,
    })
}
