//! Inputs from this machine: control connections, buttons and devices.

use serde_json::{Map, Value, json};
use talkaround_protocol::api::{Command, CommandError, Event, Status};
use talkaround_protocol::{Audio, Tone};

use super::{Driver, echo_test};
use crate::clock;
use crate::control::request::{Request, parse_request};
use crate::coordinates::to_mgrs;
use crate::input::{ClientId, Input};

pub(super) fn to_json(event: &Event) -> String {
    serde_json::to_string(event).expect("an event serialises")
}

impl Driver {
    pub(super) fn handle(&mut self, input: Input) {
        let now = clock::now();
        match input {
            Input::Connected { client, lines } => {
                self.clients.add(client, lines);
                self.clients.send(
                    client,
                    &to_json(&Event::Ready { user: self.handset.user().map(str::to_owned) }),
                );
                for (about, message) in self.warnings.clone() {
                    self.clients.send(client, &to_json(&Event::Warning { about, message }));
                }
            }
            Input::Line { client, line } => self.answer(client, &line),
            Input::Gone { client } => {
                if self.is_headset(client) {
                    self.detach_headset(true);
                }
                if self.clients.remove(client) {
                    _ = self.command(client, Command::Release, false);
                }
            }
            Input::Command { client, command } => self.command_without_reply(client, command),
            Input::ButtonPressed { client, purpose } => self.press_button(client, purpose),
            Input::TalkButtonReleased { client } => {
                if self.clients.let_go(client) {
                    self.command_without_reply(client, Command::Release);
                }
            }
            Input::Announcement(sound) => self.play_announcement(sound),
            Input::Speech { take: echo_test::TAKE, packet } => self.record_echo(&packet),
            Input::CaptureFinished { take: echo_test::TAKE } => self.play_echo(),
            Input::Missing(missing) => self.handset.handle_missing(now, missing),
            Input::Speech { take, packet } => self.handset.handle_speech(now, take, packet),
            Input::CaptureFinished { take } => self.handset.handle_capture_finished(now, take),
            Input::Battery(percent) => self.handset.set_battery(percent),
            Input::Outside(datagram) => self.receive_outside(&datagram),
            Input::Warning { about, message } => self.set_warning(&about, message),
            #[cfg(feature = "libp2p")]
            Input::OtherVersion(version) => self.handset.handle_other_version(now, version),
            #[cfg(feature = "libp2p")]
            Input::Infrastructure { up } => self.set_link(
                talkaround_protocol::LinkId::Infrastructure,
                crate::sidelink::INFRASTRUCTURE,
                up,
            ),
        }
    }

    /// A button or a device cannot read a reply, so a refusal is logged and sounded.
    pub(super) fn command_without_reply(&mut self, client: ClientId, command: Command) {
        if let Err(refusal) = self.command(client, command, false) {
            tracing::warn!("{refusal}");
            self.sound.handle(Audio::Tone(Tone::Denied));
        }
    }

    fn command(
        &mut self,
        client: ClientId,
        command: Command,
        latch: bool,
    ) -> Result<(), CommandError> {
        if matches!(command, Command::SignIn { .. }) {
            self.follow_installation(clock::now());
        }
        let is_press = matches!(command, Command::Press { .. });
        let is_release = command == Command::Release;
        if is_press || matches!(command, Command::Alert | Command::Call { .. }) {
            self.bar_outside_talker();
        }
        // The floor is held while any talk button is. A client that holds none releases for all.
        if is_release && self.clients.is_holding(client) && !self.clients.let_go(client) {
            return Ok(());
        }
        self.handset.handle_command(clock::now(), command)?;
        if is_press {
            self.clients.pressed(client, latch);
        } else if is_release {
            self.clients.released();
        }
        self.show_lamps();
        Ok(())
    }

    pub(super) fn release_for_all(&mut self) {
        _ = self.handset.handle_command(clock::now(), Command::Release);
        self.clients.released();
    }

    fn answer(&mut self, client: ClientId, line: &[u8]) {
        let (name, request) = parse_request(line);
        let is_sound = matches!(request, Ok(Request::Sound(_)));
        let result = request.and_then(|request| {
            match request {
                Request::Command { command, latch } => {
                    self.command(client, command, latch).map_err(|refusal| refusal.to_string())?
                }
                Request::Volume { db } => self.set_volume(db),
                Request::MicGain { db } => self.set_mic_gain(db),
                Request::ToneVolume { db } => self.set_tone_volume(db),
                Request::EchoTest => self.start_echo_test()?,
                Request::Replay { id } => self.replay(id)?,
                Request::StopReplay => self.stop_replay(),
                Request::Tracks => return Ok(json!({ "tracks": self.tracks.all(clock::now()) })),
                Request::Battery { percent } => self.handset.set_battery(percent),
                Request::Headset { rate: Some(rate) } => self.attach_headset(client, rate)?,
                Request::Headset { rate: None } if self.is_headset(client) => {
                    self.detach_headset(false)
                }
                Request::Headset { rate: None } => {}
                Request::Sound(sound) => self.take_headset_sound(client, sound)?,
                Request::Status => {
                    return Ok(serde_json::to_value(self.status()).expect("a status serialises"));
                }
            }
            Ok(json!({}))
        });
        // Sound comes a hundred times a second, and is answered only if it is refused.
        if is_sound && result.is_ok() {
            return;
        }
        let mut reply = Map::from_iter([
            ("reply".to_owned(), json!(name)),
            ("ok".to_owned(), json!(result.is_ok())),
        ]);
        if let Value::Object(fields) = result.unwrap_or_else(|error| json!({ "error": error })) {
            reply.extend(fields);
        }
        // What the command changed is stored, and on the air, before the client hears of it.
        self.carry_out_outputs();
        self.clients.send(client, &Value::Object(reply).to_string());
    }

    pub(super) fn status(&mut self) -> Status {
        let mut status = self.handset.status(clock::now());
        for (cause, frames) in self.links.dropped_frames() {
            status.dropped_frames.insert(cause.to_owned(), frames);
        }
        status.devices = self.sound.status();
        status.devices.echo_test = self.echo_test.as_ref().map(echo_test::Running::status);
        status.devices.links = self.link_states.values().cloned().collect();
        status.devices.warnings = self.warnings.clone();
        status.devices.warnings.retain(|about, _| !self.is_about_spare_device(about));
        status.heard = self.replays.statuses(clock::now());
        status.mgrs = status.location.and_then(to_mgrs);
        status.peers.iter_mut().for_each(|peer| peer.mgrs = peer.location.and_then(to_mgrs));
        status
            .alerts
            .iter_mut()
            .for_each(|shown| shown.mgrs = shown.alert.location.and_then(to_mgrs));
        status
    }

    /// Sets or clears a warning. An event is emitted only when the warning begins, changes or ends,
    /// so that logs stay small.
    pub(super) fn set_warning(&mut self, about: &str, message: Option<String>) {
        match message {
            Some(message) if self.warnings.get(about) == Some(&message) => {}
            Some(message) => self.events.push(Event::Warning { about: about.to_owned(), message }),
            None if self.warnings.remove(about).is_some() => {
                self.events.push(Event::Recovered { about: about.to_owned() })
            }
            None => {}
        }
    }
}
