//! The things around a simulated handset that a user handles, and that can fail: its buttons, its
//! microphone and speaker, and a phone as its headset.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use talkaround_device::{ClientId, Contact, Input, Port, PortState, Purpose, Request};
use talkaround_protocol::Time;
use talkaround_protocol::api::CommandError;

use super::{Due, World};

const PHONE: ClientId = 1;
const FIRST_BUTTON: ClientId = 2;
const PHONE_RATE: u32 = 16_000;
/// A phone shows this often that it is there.
const PHONE_SENDS_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone, Default)]
pub(super) struct Parts {
    /// The buttons that a finger holds down.
    closed: BTreeSet<Purpose>,
    contacts: BTreeMap<Purpose, Contact>,
    dead_ports: BTreeSet<Port>,
    /// When the phone next sends, while it is in range.
    phone_sends_at: Option<Time>,
    /// The device takes the phone for its microphone and speaker, whether or not it is in range.
    pub uses_phone: bool,
}

impl Parts {
    /// Whether the microphone or the speaker in use works.
    pub(super) fn works(&self, port: Port) -> bool {
        if self.uses_phone {
            self.phone_sends_at.is_some()
        } else {
            !self.dead_ports.contains(&port)
        }
    }

    pub(super) fn switch_off(&mut self) {
        self.contacts.clear();
        self.phone_sends_at = None;
        self.uses_phone = false;
    }
}

/// A contact that has been read once, as a driver does when it opens a button.
fn opened_contact(now: Time, purpose: Purpose, is_closed: bool) -> Contact {
    let mut contact = Contact::new(FIRST_BUTTON + purpose as ClientId, purpose);
    contact.read(now, is_closed);
    contact
}

impl World {
    /// Tells a handset that has just started of its ports, and of the buttons that are down already.
    pub(super) fn connect_parts(&mut self, who: usize) {
        let (now, parts) = (self.state.now, &mut self.state.nodes[who].parts);
        let stuck =
            parts.closed.iter().map(|purpose| (*purpose, opened_contact(now, *purpose, true)));
        parts.contacts = stuck.collect();
        for port in [Port::Microphone, Port::Speaker] {
            self.set_port(who, port, !self.node(who).parts.dead_ports.contains(&port));
        }
    }

    /// Closes or opens the contact of a hardware button.
    pub fn set_button(&mut self, who: usize, purpose: Purpose, is_down: bool) {
        let (now, parts) = (self.state.now, &mut self.state.nodes[who].parts);
        parts.contacts.entry(purpose).or_insert_with(|| opened_contact(now, purpose, false));
        _ = if is_down { parts.closed.insert(purpose) } else { parts.closed.remove(&purpose) };
        self.read_contact(who, purpose);
    }

    pub(super) fn read_contact(&mut self, who: usize, purpose: Purpose) {
        let (now, parts) = (self.state.now, &mut self.state.nodes[who].parts);
        let Some(contact) = parts.contacts.get_mut(&purpose) else { return };
        let input = contact.read(now, parts.closed.contains(&purpose));
        if let Some(at) = contact.next_reading(now) {
            self.state.schedule(at, Due::Contact(who, purpose));
        }
        input.into_iter().for_each(|input| self.input(who, input));
    }

    /// Kills a handset's own microphone or speaker, or mends it. That outlasts a restart.
    pub fn set_port(&mut self, who: usize, port: Port, works: bool) {
        let dead_ports = &mut self.state.nodes[who].parts.dead_ports;
        let state = if works {
            dead_ports.remove(&port);
            PortState::Open("simulated".to_owned())
        } else {
            dead_ports.insert(port);
            PortState::Failed("it is unplugged".to_owned())
        };
        self.input(who, Input::Port(port, state));
    }

    /// A phone becomes the handset's microphone and speaker.
    pub fn attach_phone(&mut self, who: usize) -> Result<(), CommandError> {
        self.request_by(who, PHONE, Request::Headset { rate: Some(PHONE_RATE) })?;
        self.state.nodes[who].parts.phone_sends_at = Some(self.state.now);
        self.send_from_phone(who);
        Ok(())
    }

    /// The user turns the phone's headset off.
    pub fn detach_phone(&mut self, who: usize) -> Result<(), CommandError> {
        self.lose_phone(who);
        self.request_by(who, PHONE, Request::Headset { rate: None })
    }

    /// The phone goes out of range or is locked, and the handset is not told.
    pub fn lose_phone(&mut self, who: usize) {
        self.state.nodes[who].parts.phone_sends_at = None;
    }

    /// The handset's voice stands for the phone's sound, so one sample is enough to show that it
    /// comes.
    pub(super) fn send_from_phone(&mut self, who: usize) {
        let (now, parts) = (self.state.now, &mut self.state.nodes[who].parts);
        if parts.phone_sends_at == Some(now) {
            parts.phone_sends_at = Some(now + PHONE_SENDS_EVERY);
            self.state.schedule(now + PHONE_SENDS_EVERY, Due::Phone(who));
            _ = self.request_by(who, PHONE, Request::Sound(vec![0.0]));
        }
    }

    /// Whether the microphone or the speaker that a handset uses works.
    pub fn works(&self, who: usize, port: Port) -> bool {
        self.node(who).parts.works(port)
    }

    /// Whether a handset's microphone is being encoded.
    pub fn is_capturing(&self, who: usize) -> bool {
        self.node(who).take.is_some()
    }
}
