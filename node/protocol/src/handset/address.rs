//! Draws a new short address when another handset is found to have ours.
//!
//! The address has only 16 bits, so two of 64 handsets share one in 3 % of starts. Relays mistake
//! such handsets for each other, which can leave everyone behind them deaf. The address is part of
//! the session, so to its peers the handset then seems to have restarted.

use rand::RngExt;

use super::Handset;
use crate::base::ids::NodeId;
use crate::link::send::Sender;
use crate::wire::ext::hello::Hello;

/// Peers remember only so many of our sessions, and a modified handset could cause clashes at will.
const MOST_REDRAWS: u8 = 4;

#[derive(Clone, Default)]
pub(super) struct AddressClash {
    is_found: bool,
    redraws: u8,
}

impl AddressClash {
    pub(super) fn handle_sender(&mut self, own: NodeId, sender: NodeId) {
        self.is_found |= sender.short() == own.short();
    }

    /// A neighbour who lists our address twice hears both us and the other handset.
    pub(super) fn handle_hello(&mut self, own: NodeId, hello: &Hello) {
        let listed = hello.neighbours.iter().flatten();
        self.is_found |= listed.filter(|short| **short == own.short()).count() > 1;
    }
}

impl Handset {
    /// A busy handset keeps its address, because its press or its private call would not outlast
    /// the change. If the clash lasts, it is found again.
    pub(super) fn resolve_address_clash(&mut self) {
        let is_busy = self.ptt.button.target().is_some() || self.calls.private.has_call();
        let is_found = std::mem::take(&mut self.clash.is_found);
        if is_found && !is_busy && self.clash.redraws < MOST_REDRAWS {
            self.clash.redraws += 1;
            let session = self.fx.rng().random();
            self.change_session(session);
        }
    }

    pub(super) fn change_session(&mut self, session: u64) {
        self.account.change_session(session);
        self.link.sender = Sender::new(self.account.local(), session);
        self.mark_own_session();
        self.mesh.relay.link_came_up(self.now);
        self.mesh.hellos.hurry(self.now);
        self.mesh.presence.hurry();
    }
}
