//! Lets a fuzzer send as a member who has all the keys but follows no rule of the protocol.

use super::Handset;
use crate::base::ids::{DeviceId, ShortAddr};
use crate::env::effects::{Delivery, Outgoing};
use crate::wire::frame::{Datagram, Scope, TrafficClass};

#[doc(hidden)]
impl Handset {
    /// Seals and signs any payload. `choice` picks the scope, and `peer` is the recipient if that
    /// is unicast.
    pub fn fuzz_send(&mut self, choice: u8, peer: DeviceId, payload: &[u8]) {
        let group = self.calls.selected(self.local()).map_or(Scope::Fleet, Scope::Group);
        let scopes = [group, Scope::Unicast(peer), Scope::Call, Scope::Fleet, Scope::Bootstrap];
        let scope = scopes[usize::from(choice % 5)];
        let (class, delivery) = (TrafficClass::Control, Delivery::Usual);
        self.seal_and_deliver(&Outgoing { scope, class, delivery, messages: Vec::new() }, payload);
    }

    /// Gives any octets a good hop group_id, so that they reach the frame's parser.
    pub fn fuzz_tag(&self, hops: u8, signed: &[u8]) -> Datagram {
        Datagram::new(self.link.sender.link_keys.wrap(hops, ShortAddr(0), signed))
    }
}
