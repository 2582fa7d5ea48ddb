//! The part of the logs that is to be handed over.

use std::collections::BTreeSet;

use talkaround_protocol::api::{CallTarget, Event, Location};

use super::row::Row;
use super::zone::Zone;

/// What every export is limited to, and how it shows times.
#[derive(Clone, Debug)]
pub struct Selection {
    pub from_ms: i64,
    /// The first time that is left out.
    pub until_ms: i64,
    /// Private calls, private texts and restricted positions are left out.
    pub no_private: bool,
    pub zone: Zone,
}

impl Default for Selection {
    fn default() -> Selection {
        Selection {
            from_ms: i64::MIN,
            until_ms: i64::MAX,
            no_private: false,
            zone: Zone::default(),
        }
    }
}

impl Selection {
    pub(super) fn has_time(&self, unix_ms: i64) -> bool {
        (self.from_ms..self.until_ms).contains(&unix_ms)
    }

    pub(super) fn has_location(&self, location: &Location) -> bool {
        !(self.no_private && location.restricted)
    }
}

/// Tells which events are private. Some are so only by what came before them, and one that cannot
/// be told counts as private.
#[derive(Default)]
pub(super) struct Privacy {
    /// Each run, with every user with whom it has had a private call.
    peers: BTreeSet<(usize, String)>,
    /// Each run, with every user whom it now hears in a group or in an alert's call.
    open_talkers: BTreeSet<(usize, String)>,
    group_texts: BTreeSet<String>,
}

impl Privacy {
    /// Must be given every event, in order.
    pub(super) fn is_private(&mut self, row: &Row, event: &Event) -> bool {
        let here = |user: &String| (row.run, user.clone());
        match event {
            Event::FloorGranted { on, .. }
            | Event::FloorQueued { on, .. }
            | Event::FloorDenied { on, .. }
            | Event::FloorWarning { on, .. }
            | Event::FloorRevoked { on, .. }
            | Event::FloorReleased { on }
            | Event::Overridden { on }
            | Event::Listeners { on, .. }
            | Event::Target { target: Some(on) } => matches!(on, CallTarget::User(_)),
            Event::Talker(talker) if talker.call().is_some() => {
                self.open_talkers.insert(here(&talker.user));
                false
            }
            Event::Talker(talker) => {
                self.open_talkers.remove(&here(&talker.user));
                self.peers.insert(here(&talker.user));
                true
            }
            Event::TalkerEnded { user, group, .. } => {
                !self.open_talkers.remove(&here(user)) && group.is_none()
            }
            Event::PrivateCallIncoming { user, .. }
            | Event::PrivateCallDelivered { user, .. }
            | Event::PrivateCallStarted { user, .. }
            | Event::PrivateCallChanged { user, .. }
            | Event::PrivateCallEnded { user, .. } => {
                self.peers.insert(here(user));
                true
            }
            Event::CatchUp { user, .. } => self.peers.contains(&here(user)),
            Event::Text(text) | Event::TextSent(text) => {
                self.group_texts.extend(text.group.as_ref().map(|_| text.id.clone()));
                text.group.is_none()
            }
            Event::TextDelivered { id, .. } => !self.group_texts.contains(id),
            // A refusal may name whom its user tried to call.
            Event::Refused { .. } | Event::Unknown => true,
            _ => false,
        }
    }
}
