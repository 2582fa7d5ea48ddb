//! Lets one client be the microphone and the speaker, as the web console does for a phone.

use std::time::Duration;

use talkaround_protocol::api::Event;
use talkaround_protocol::{Time, Tone};

use super::Driver;
use crate::clock;
use crate::input::ClientId;

/// A headset sends sound, or an empty piece of it, several times in this time. One that stops has
/// been locked or has gone out of range, whatever its connection says.
const SILENT_AFTER: Duration = Duration::from_secs(2);
const ABOUT: &str = "headset";

#[derive(Clone, Copy)]
pub(super) struct Headset {
    client: ClientId,
    heard: Time,
}

impl Driver {
    pub(super) fn is_headset(&self, client: ClientId) -> bool {
        self.headset.is_some_and(|headset| headset.client == client)
    }

    pub(super) fn attach_headset(
        &mut self,
        client: ClientId,
        rate: u32,
    ) -> Result<(), &'static str> {
        if self.is_headset(client) {
            return Err("this connection is the headset already");
        } else if self.headset.is_some() {
            return Err("another phone or browser is the headset; turn it off there first");
        }
        let lines = self.clients.lines_to(client).ok_or("the connection has ended")?;
        self.interrupt_echo_test();
        self.headset = Some(Headset { client, heard: clock::now() });
        self.sound.attach_headset(lines, rate);
        self.set_warning(ABOUT, None);
        self.events.push(Event::Headset { on: true });
        self.play_tone(Tone::BackInReach);
        Ok(())
    }

    /// Goes back to the handset's own devices. `is_lost` says that the user did not ask for that.
    pub(super) fn detach_headset(&mut self, is_lost: bool) {
        let Some(headset) = self.headset.take() else { return };
        self.interrupt_echo_test();
        self.sound.detach_headset();
        self.clients.send(headset.client, r#"{"event":"headset-dropped"}"#);
        self.events.push(Event::Headset { on: false });
        self.play_tone(Tone::HeadsetGone);
        // Without a microphone of our own, the burst would hold the floor in silence.
        if self.sound.status().microphone.is_none() && self.sound.is_capturing() {
            self.release_for_all();
        }
        if is_lost && self.sound.status().speaker.is_none() {
            let message = "the phone has gone, and this handset has no speaker of its own";
            self.set_warning(ABOUT, Some(message.to_owned()));
        }
    }

    pub(super) fn take_headset_sound(
        &mut self,
        client: ClientId,
        sound: Vec<f32>,
    ) -> Result<(), &'static str> {
        let headset = self.headset.as_mut().filter(|headset| headset.client == client);
        headset.ok_or("this connection is not the headset")?.heard = clock::now();
        self.sound.take_headset_sound(sound);
        Ok(())
    }

    /// Tells the headset whether its microphone is wanted, since any button may be the one pressed.
    pub(super) fn tell_headset_of_capture(&mut self) {
        let on = self.headset.is_some() && self.sound.is_capturing();
        if std::mem::replace(&mut self.headset_captures, on) != on
            && let Some(headset) = self.headset
        {
            self.clients.send(headset.client, &format!(r#"{{"event":"capture","on":{on}}}"#));
        }
    }

    pub(super) fn watch_headset(&mut self, now: Time) {
        if self.headset.is_some_and(|headset| now - headset.heard > SILENT_AFTER) {
            self.detach_headset(true);
        }
    }
}
