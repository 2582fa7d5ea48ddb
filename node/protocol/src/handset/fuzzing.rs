//! Lets a fuzzer speak as a member who has all the keys and keeps none of the rules.

use super::Handset;
use crate::ids::{Identity, Short};
use crate::link::Scope;
use crate::link::frame::{Class, Datagram, Frame};

#[doc(hidden)]
impl Handset {
    /// Seals and signs any payload. `choice` picks the scope; `peer` serves for a pair's.
    pub fn fuzz_send(&mut self, choice: u8, peer: Identity, payload: &[u8]) {
        let scope = self.fuzz_scopes(peer)[usize::from(choice % 5)];
        self.send_payload(scope, Class::Control, payload);
    }

    /// What [`Handset::fuzz_send`] would need to send a frame like this one: a seed for the fuzzer.
    pub fn fuzz_open(&mut self, datagram: &Datagram) -> Option<(u8, Vec<u8>)> {
        let frame = Frame::parse(datagram, &self.sender.hop_key).ok()?;
        let scope = self.sender.keyring.scope_of(&frame)?;
        let choice = self.fuzz_scopes(frame.header.sender).iter().position(|one| *one == scope)?;
        Some((choice as u8, self.sender.keyring.open(&frame, &self.cx.directory)?))
    }

    /// Gives any octets a good hop tag, so that they reach the frame's parser.
    pub fn fuzz_tag(&self, hops: u8, signed: &[u8]) -> Datagram {
        Datagram::new(self.sender.hop_key.wrap(hops, Short(0), signed))
    }

    fn fuzz_scopes(&self, peer: Identity) -> [Scope; 5] {
        let group = self.selected().map_or(Scope::Fleet, Scope::Group);
        [group, Scope::Pair(peer), Scope::Call, Scope::Fleet, Scope::Link]
    }
}
