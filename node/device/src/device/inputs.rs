//! Gives each input to the part that it is for.

use talkaround_protocol::Time;
use talkaround_protocol::api::{Command, FloorState};

use super::Device;
use crate::echo_test;
use crate::input::{ClientId, Input};
use crate::output::ToSpeaker;

/// Stands for whatever gives commands and is no client.
const NO_CLIENT: ClientId = ClientId::MAX;

impl Device {
    /// Takes something that has happened.
    pub fn handle_input(&mut self, now: Time, input: Input) {
        self.step(now, |device| device.take_input(input));
    }

    fn take_input(&mut self, input: Input) {
        let now = self.now;
        let Device { handset, fx, .. } = self;
        match input {
            Input::ButtonPressed { client, purpose } => self.press_button(client, purpose),
            Input::TalkButtonReleased { client } => {
                self.holders.let_go(client);
                if !self.holders.is_held() {
                    _ = self.release();
                }
            }
            Input::Connected { client } => _ = self.clients.insert(client),
            Input::Gone { client } => {
                self.clients.remove(&client);
                if self.is_headset(client) {
                    self.detach_headset(true);
                }
                if self.holders.remove(client) {
                    _ = self.release();
                }
            }
            Input::Command(command) => self.command_without_reply(NO_CLIENT, command),
            Input::Speech { take: echo_test::TAKE, packet } => self.arbiter.record_echo(&packet),
            Input::CaptureFinished { take: echo_test::TAKE, levels } => {
                self.arbiter.play_echo(now, fx, levels)
            }
            Input::Speech { take, packet } => handset.handle_speech(now, take, packet),
            Input::CaptureFinished { take, .. } => handset.handle_capture_finished(now, take),
            Input::MicrophoneFault(fault) => self.faults.microphone_fault = fault,
            Input::Port(port, state) => self.faults.handle_port(now, fx, port, state),
            Input::Missing(missing) => handset.handle_missing(now, missing),
            // An announcement that is ready only after the user has begun to talk is dropped.
            Input::Announcement(_) if handset.floor_state() == FloorState::Granted => {}
            Input::Announcement(sound) => fx.speaker(ToSpeaker::Announce(sound)),
            Input::Outside(datagram) => self.receive_outside(&datagram),
            Input::GatewayChannel(result) => {
                if let Some(gateway) = &mut self.gateway {
                    gateway.channel = Some(result);
                }
            }
            Input::Link { link, name, up } => handset.handle_link(now, link, &name, up),
            Input::UnicastPort { link, port } => handset.set_unicast_port(link, port),
            Input::MulticastRate { kbit_s } => handset.set_multicast_rate(kbit_s),
            Input::OtherVersion(version) => handset.handle_other_version(now, version),
            Input::WallClock { since_1970 } => {
                handset.set_wall_clock(now, since_1970.as_millis() as u64);
                self.cot.iter_mut().for_each(|cot| cot.wall_clock = (now, since_1970));
                self.audit.iter_mut().for_each(|audit| audit.log_clock(now, fx, since_1970));
            }
            Input::SureClock { since_1970, source } => {
                handset.set_sure_clock(now, since_1970.as_millis() as u64, source)
            }
            Input::Battery { percent } => handset.set_battery(percent),
            Input::Installed { profiles, updates } => {
                handset.handle_installed(now, profiles, &updates)
            }
            Input::Warning(subject, message) => self.faults.set(fx, subject, message),
            Input::Stopping => {
                _ = self.release();
                _ = self.handset.handle_command(now, Command::HangUp);
                self.handset.prepare_to_stop(now);
            }
        }
    }

    fn receive_outside(&mut self, datagram: &[u8]) {
        let is_free = !self.holders.is_pressed() && self.arbiter.take().is_none();
        let gateway = self.gateway.as_mut();
        let sound =
            gateway.and_then(|it| it.receive(self.now, &mut self.handset, datagram, is_free));
        // A press for the outside talker starts the capture that their first sound goes into.
        self.follow_handset();
        if let Some((gateway, sound)) = self.gateway.as_mut().zip(sound) {
            gateway.capture(self.now, &mut self.handset, &sound);
        }
    }
}
