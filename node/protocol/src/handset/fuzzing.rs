//! Lets a fuzzer speak as a member who has all the keys and keeps none of the rules.

use super::Handset;
use crate::base::ids::{Identity, Short};
use crate::wire::frame::{Class, Datagram, Scope};

#[doc(hidden)]
impl Handset {
    /// Seals and signs any payload. `choice` picks the scope; `peer` serves for a pair's.
    pub fn fuzz_send(&mut self, choice: u8, peer: Identity, payload: &[u8]) {
        let group = self.calls.selected(self.local()).map_or(Scope::Fleet, Scope::Group);
        let scopes = [group, Scope::Pair(peer), Scope::Call, Scope::Fleet, Scope::Link];
        let scope = scopes[usize::from(choice % 5)];
        _ = self.send_payload(scope, Class::Control, payload);
    }

    /// Gives any octets a good hop tag, so that they reach the frame's parser.
    pub fn fuzz_tag(&self, hops: u8, signed: &[u8]) -> Datagram {
        Datagram::new(self.link.sender.hop_key.wrap(hops, Short(0), signed))
    }
}
