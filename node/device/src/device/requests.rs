//! Carries out what a user asks, by a client or by a button.

use talkaround_protocol::api::{Command, CommandError, Event, Status, Subject, TextPage, Track};
use talkaround_protocol::{Time, Tone};

use super::Device;
use crate::announcement::Announcement;
use crate::buttons::{Act, Holders};
use crate::headset::Headset;
use crate::input::{ClientId, Port, Purpose};
use crate::output::{HeadsetEvent, Output, ToMicrophone, ToSpeaker};
use crate::request::Request;

/// The answer to a request that was carried out.
#[derive(Debug)]
pub enum Reply {
    Done,
    Status(Box<Status>),
    Tracks(Vec<Track>),
    Texts(TextPage),
}

fn unless(is_fit: bool, why_not: &'static str) -> Result<(), CommandError> {
    is_fit.then_some(()).ok_or(CommandError::Unfit(why_not))
}

impl Device {
    /// Carries out a client's request, or says why it cannot.
    pub fn handle_request(
        &mut self,
        now: Time,
        client: ClientId,
        request: Request,
    ) -> Result<Reply, CommandError> {
        self.step(now, |device| device.carry_out(client, request))
    }

    fn carry_out(&mut self, client: ClientId, request: Request) -> Result<Reply, CommandError> {
        let now = self.now;
        match request {
            Request::Command { command, latch } => self.command(client, command, latch)?,
            Request::Status => return Ok(Reply::Status(Box::new(self.status(now)))),
            Request::Tracks => return Ok(Reply::Tracks(self.handset.tracks(now))),
            Request::Texts { with, before } => {
                return Ok(Reply::Texts(self.handset.texts(now, with.as_ref(), before.as_deref())));
            }
            Request::Gain { gain, db } => self.gains.set(&mut self.fx, gain, db),
            Request::Battery { percent } => self.handset.set_battery(percent),
            Request::EchoTest => {
                unless(
                    self.arbiter.echo_test_status().is_none(),
                    "an echo test is running already",
                )?;
                let has_microphone = self.name_of(Port::Microphone).is_some();
                unless(
                    has_microphone,
                    "this handset has no microphone; `talkaround doctor` says why",
                )?;
                self.require_quiet()?;
                self.arbiter.start_echo_test(now, &mut self.fx);
            }
            Request::Replay { id } => {
                self.require_quiet()?;
                unless(self.name_of(Port::Speaker).is_some(), "this handset has no speaker")?;
                self.play_burst(id, true)?;
            }
            Request::StopReplay if self.arbiter.replaying().is_some() => self.stop_replay(),
            Request::Headset { rate: Some(rate) } => self.attach_headset(client, rate)?,
            Request::Headset { rate: None } if self.is_headset(client) => {
                self.detach_headset(false)
            }
            Request::StopReplay | Request::Headset { rate: None } => {}
            Request::Sound(sound) => {
                let headset = self.headset.as_mut().filter(|headset| headset.client == client);
                let not_headset = CommandError::Unfit("this connection is not the headset");
                headset.ok_or(not_headset)?.take_sound(now, &mut self.fx, sound);
            }
        }
        Ok(Reply::Done)
    }

    fn require_quiet(&self) -> Result<(), CommandError> {
        let is_quiet = !self.handset.is_playing() && !self.handset.floor_state().is_pressing();
        unless(is_quiet, "someone is talking; try again when it is quiet")
    }

    fn command(
        &mut self,
        client: ClientId,
        command: Command,
        latch: bool,
    ) -> Result<(), CommandError> {
        let is_press = matches!(command, Command::Press { .. });
        if command == Command::Release {
            // The floor is held while any talk button is. A client that holds none releases for all.
            let is_still_held = self.holders.let_go(client) && self.holders.is_held();
            return if is_still_held { Ok(()) } else { self.release() };
        }
        if (is_press || matches!(command, Command::Alert | Command::Call { .. }))
            && let Some(gateway) = &mut self.gateway
        {
            gateway.bar_talker(self.now, &mut self.handset);
            self.follow_handset();
        }
        self.handset.handle_command(self.now, command)?;
        if is_press {
            self.holders.press(client, latch);
        }
        Ok(())
    }

    /// Lets go of the talk button, whoever holds it.
    pub(super) fn release(&mut self) -> Result<(), CommandError> {
        self.holders = Holders::default();
        self.handset.handle_command(self.now, Command::Release)
    }

    /// A button or a receiver cannot read a reply, so a refusal is logged and sounded.
    pub(super) fn command_without_reply(&mut self, client: ClientId, command: Command) {
        if let Err(error) = self.command(client, command, false) {
            tracing::warn!("{error}");
            self.fx.insist_on_tone(Tone::Denied);
        }
    }

    pub(super) fn press_button(&mut self, client: ClientId, purpose: Purpose) {
        for act in self.buttons.press(&self.handset, purpose, self.equipment.has_no_screen) {
            match act {
                Act::Command(command) => self.command_without_reply(client, command),
                Act::Refuse => self.fx.play_tone(Tone::Denied),
                Act::AnnounceGroup => self.announce_group(),
                Act::StepVolume { db } => self.gains.step_volume(&mut self.fx, db),
            }
        }
    }

    pub(super) fn announce_group(&mut self) {
        if !self.fx.no_tones {
            self.fx
                .outputs
                .extend(Announcement::of_selected_group(&self.handset).map(Output::Announce));
        }
    }

    pub(super) fn announce_casualty(&mut self) {
        if let Some(alias) = self.handset.turned_to() {
            self.fx.insist_on_tone(Tone::Redirected);
            self.fx.output(Output::Announce(Announcement::of_casualty(alias)));
        }
    }

    pub(super) fn is_headset(&self, client: ClientId) -> bool {
        self.headset.as_ref().is_some_and(|headset| headset.client == client)
    }

    fn attach_headset(&mut self, client: ClientId, rate: u32) -> Result<(), CommandError> {
        unless(!self.is_headset(client), "this connection is the headset already")?;
        unless(
            self.headset.is_none(),
            "another phone or browser is the headset; turn it off there first",
        )?;
        self.headset = Some(Headset::new(self.now, client, rate));
        self.change_ports(Output::UseHeadset { client, rate });
        self.faults.set(&mut self.fx, Subject::Headset, None);
        self.fx.emit(Event::Headset { on: true });
        self.fx.play_tone(Tone::BackInReach);
        Ok(())
    }

    /// Goes back to the device's own ports. `is_lost` says that the user did not ask for that.
    pub(super) fn detach_headset(&mut self, is_lost: bool) {
        let Some(headset) = self.headset.take() else { return };
        if is_lost {
            self.miss_since(headset.heard);
        }
        self.change_ports(Output::UseOwnPorts);
        self.fx.output(Output::TellHeadset(headset.client, HeadsetEvent::HeadsetDropped));
        self.fx.emit(Event::Headset { on: false });
        self.fx.play_tone(Tone::HeadsetGone);
        // Without a microphone of our own, the burst would hold the floor in silence.
        if self.name_of(Port::Microphone).is_none() && self.arbiter.take().is_some() {
            _ = self.release();
        }
        if is_lost && self.name_of(Port::Speaker).is_none() {
            let message = "the phone has gone, and this handset has no speaker of its own";
            self.faults.set(&mut self.fx, Subject::Headset, Some(message.to_owned()));
        }
    }

    /// Stops the microphone and the speaker in use, and has the next ones go on from there.
    fn change_ports(&mut self, change: Output) {
        self.arbiter.end_aside(&mut self.fx);
        self.fx.microphone(ToMicrophone::Stop);
        self.fx.microphone(ToMicrophone::ForgetLevels);
        self.fx.speaker(ToSpeaker::CutSpeech);
        self.faults.microphone_fault = None;
        self.fx.output(change);
        self.gains.apply(&mut self.fx);
        self.arbiter.hand_over(&mut self.fx);
    }
}
