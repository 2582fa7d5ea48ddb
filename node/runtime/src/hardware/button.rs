//! The thread that reads a button, and opens it again after it was unplugged.

use std::io;
use std::time::Duration;

use talkaround_device::{ClientId, Contact, Input, Purpose};
use talkaround_protocol::api::Subject;

use super::{ButtonSpec, open_switch};
use crate::clock;
use crate::inbox::{Inbox, next_client, spawn};

/// The level is read this often even with no edge, in case one was missed.
const READ_EVERY: Duration = Duration::from_millis(250);
const REOPEN: Duration = Duration::from_millis(500);

pub(crate) fn start_button(spec: ButtonSpec, purpose: Purpose, inbox: Inbox) {
    spawn("button", move || {
        let client = next_client();
        while !inbox.is_closed() {
            let watched = watch(&spec, client, purpose, &inbox);
            // A button whose device has gone counts as released.
            inbox.post(Input::Gone { client });
            let message =
                watched.err().map(|error| format!("cannot read {spec}: {error}; trying again"));
            inbox.set_warning(Subject::Button(spec.to_string()), message);
            std::thread::sleep(REOPEN);
        }
    });
}

fn watch(spec: &ButtonSpec, client: ClientId, purpose: Purpose, inbox: &Inbox) -> io::Result<()> {
    let mut switch = open_switch(spec)?;
    let mut contact = Contact::new(client, purpose);
    // A device that opens but cannot be read has not recovered.
    let is_closed = switch.wait(Duration::ZERO)?;
    contact.read(clock::now(), is_closed);
    inbox.set_warning(Subject::Button(spec.to_string()), None);
    while !inbox.is_closed() {
        let now = clock::now();
        let within = contact.next_reading(now).map_or(READ_EVERY, |at| READ_EVERY.min(at - now));
        let is_closed = switch.wait(within)?;
        if let Some(input) = contact.read(clock::now(), is_closed) {
            inbox.post(input);
        }
    }
    Ok(())
}
