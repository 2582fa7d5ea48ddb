//! Attempts that came to nothing: denied presses, and private calls that never began.

use std::collections::BTreeMap;

use talkaround_protocol::api::{CallEnd, CallTarget, Event};

use super::item::{Item, Reach, To, What};
use super::names::acting;
use super::row::Row;

/// The two ends of one call give it up within this time of each other.
const SAME_CALL_MS: i64 = 5000;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Ringing,
    Delivered,
    Started,
}

#[derive(Default)]
pub(super) struct Calls {
    items: Vec<Item>,
    /// How far each run's call with each user has come.
    stages: BTreeMap<(usize, String), Stage>,
    /// By caller and callee, the last item that only one end has logged, and whether the callee did.
    half_known: BTreeMap<(String, String), (usize, bool)>,
}

impl Calls {
    pub(super) fn take(&mut self, row: &Row, event: &Event) {
        let (user, stage) = match event {
            Event::FloorDenied { on, reason } => {
                let (to, what) = (To::Call(on.clone()), What::Denied(*reason));
                return self.items.push(Item::new(row.moment(), &acting(row), to, what));
            }
            Event::PrivateCallEnded { user, reason } => return self.end(row, user, *reason),
            Event::PrivateCallIncoming { user, .. } => (user, Stage::Ringing),
            Event::PrivateCallDelivered { user, .. } => (user, Stage::Delivered),
            Event::PrivateCallStarted { user, .. } => (user, Stage::Started),
            _ => return,
        };
        let known = self.stages.entry((row.run, user.clone())).or_insert(stage);
        if *known != Stage::Started {
            *known = stage;
        }
    }

    fn end(&mut self, row: &Row, peer: &str, reason: CallEnd) {
        let stage = self.stages.remove(&(row.run, peer.to_owned()));
        // A restart ends a call that an earlier run began, and only a caller gets these answers.
        let is_callers = matches!(
            reason,
            CallEnd::Rejected | CallEnd::Busy | CallEnd::NoAnswer | CallEnd::Unreachable
        );
        if stage.map_or(!is_callers, |stage| stage == Stage::Started) {
            return;
        }
        let is_callee = stage == Some(Stage::Ringing);
        let (caller, callee) = if is_callee { (peer, row.person()) } else { (row.person(), peer) };
        let pair = (caller.to_owned(), callee.to_owned());
        let other_end = self.half_known.remove(&pair).filter(|(index, by_callee)| {
            *by_callee != is_callee && row.unix_ms - self.items[*index].at.unix_ms <= SAME_CALL_MS
        });
        let index = other_end.map_or(self.items.len(), |(index, _)| index);
        if other_end.is_none() {
            let to = To::Call(CallTarget::User(callee.to_owned()));
            self.items.push(Item::new(row.moment(), caller, to, What::Unconnected(reason)));
            self.half_known.insert(pair, (index, is_callee));
        }
        if stage.is_some() || matches!(reason, CallEnd::Rejected | CallEnd::Busy) {
            self.items[index].reached = vec![Reach { user: callee.to_owned(), ..Reach::default() }];
        }
    }

    pub(super) fn finish(self) -> Vec<Item> {
        self.items
    }
}
