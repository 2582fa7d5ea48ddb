//! Finds that another handset has our short address, so that we can draw a new one.
//!
//! The address has only 16 bits, so two of 64 handsets share one in 3 % of starts. Relays mistake
//! such handsets for each other, which can leave everyone behind them deaf. The address is part of
//! the session, so to its peers the handset then seems to have restarted.

use crate::base::ids::NodeId;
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

    /// Whether to draw a new address now. A busy handset keeps its own, because its press or its
    /// private call would not outlast the change. If the clash lasts, it is found again.
    pub(super) fn take_redraw(&mut self, is_busy: bool) -> bool {
        let is_due = std::mem::take(&mut self.is_found) && !is_busy && self.redraws < MOST_REDRAWS;
        self.redraws += u8::from(is_due);
        is_due
    }
}
