//! Joins one group to a channel of plain Opus over RTP, as OpenMANET and ATAK's Vx use. Outside
//! speech asks for the floor, and the group's speech goes outside.

mod codec;
mod inbound;
mod outbound;

use talkaround_protocol::api::{CallTarget, CallType, Command, CommandError};
use talkaround_protocol::{Audio, Handset, Packet, Time};

use self::codec::Codec;
use self::inbound::Inbound;
use self::outbound::{Origin, Outbound};
use crate::effects::Effects;
use crate::equipment::Coding;
use crate::media::Packetiser;
use crate::output::Output;

/// Every gateway's source identifier begins with these 16 bits. No gateway takes such packets in, so
/// nothing loops, however many gateways share a channel.
const SSRC_MARK: u32 = 0x7461;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Press {
    Up,
    /// The button is down for an outside talker.
    Down,
    /// The outside talker goes on, but may not have the floor until they have paused.
    Barred,
}

#[derive(Clone)]
pub(crate) struct Gateway {
    group: String,
    /// Whether the members have been told of the gateway, without which nothing may pass.
    permission: Result<(), CommandError>,
    /// Whether the channel is open, once the driver has tried to open it.
    pub channel: Option<Result<(), String>>,
    inbound: Inbound,
    outbound: Outbound,
    coding: Coding,
    encoder: Codec<Packetiser>,
    press: Press,
    /// The capture that outside speech goes into.
    take: Option<u32>,
    /// The last burst of this handset is its own user's, in the gateway's group.
    passes_own_speech: bool,
}

impl Gateway {
    /// A user who is signed in must be allowed the gateway. Otherwise it waits for one who is.
    pub(crate) fn start(
        now: Time,
        handset: &mut Handset,
        group: String,
        coding: Coding,
        random: u32,
    ) -> Result<Gateway, CommandError> {
        if handset.user().is_some() {
            // Selecting the group also affiliates to it, which a gateway needs.
            _ = handset.handle_command(now, Command::Select { group: group.clone() });
            handset.set_gateway(now, Some(&group))?;
        }
        Ok(Gateway {
            permission: handset.set_gateway(now, Some(&group)),
            group,
            channel: None,
            inbound: Inbound::default(),
            outbound: Outbound::new(random),
            coding,
            encoder: Codec::default(),
            press: Press::Up,
            take: None,
            passes_own_speech: false,
        })
    }

    pub(crate) fn is_allowed(&self) -> bool {
        self.permission.is_ok()
    }

    fn is_open(&self) -> bool {
        self.is_allowed() && self.channel == Some(Ok(()))
    }

    /// Whether the button is down for an outside talker.
    pub(crate) fn is_pressing(&self) -> bool {
        self.press == Press::Down
    }

    /// Asks anew whether the gateway is allowed. Returns why speech does not pass, if it does not.
    pub(crate) fn review(&mut self, now: Time, handset: &mut Handset) -> Option<String> {
        self.permission = handset.set_gateway(now, Some(&self.group));
        self.channel.take_if(|_| self.permission.is_err());
        let hindrance = match (&self.permission, &self.channel) {
            (Err(cause), _) => return Some(format!("the gateway passes nothing: {cause}")),
            (_, Some(Err(cause))) => return Some(format!("the gateway passes nothing: {cause}")),
            _ if handset.is_in_emergency() => {
                "the gateway takes no outside speech during its user's emergency"
            }
            _ if handset.private_call_state().is_some() => {
                "the gateway may not pass the group's speech on during its user's private call"
            }
            _ if self.inbound.hears_other_codec(now) => {
                "someone outside is not heard, because they do not send Opus"
            }
            _ => return None,
        };
        Some(hindrance.to_owned())
    }

    /// Takes a datagram of the channel, and returns its speech. The button is pressed for that if
    /// the user needs neither it nor the microphone, as `is_free` says.
    pub(crate) fn receive(
        &mut self,
        now: Time,
        handset: &mut Handset,
        datagram: &[u8],
        is_free: bool,
    ) -> Option<Vec<f32>> {
        let sound = self.is_open().then(|| self.inbound.receive(now, datagram))??;
        // A stranger's words must not go out as this user's mayday.
        if self.press == Press::Up && is_free && !handset.is_in_emergency() {
            let press =
                Command::Press { call_type: CallType::Normal, group: Some(self.group.clone()) };
            if handset.handle_command(now, press).is_ok() {
                self.press = Press::Down;
            }
        }
        Some(sound)
    }

    /// Hands outside speech to the capture that was started for it.
    pub(crate) fn capture(&mut self, now: Time, handset: &mut Handset, sound: &[f32]) {
        if self.take.is_some() {
            let packets = self.encoder().and_then(|encoder| encoder.push(sound).ok());
            self.hand_in(now, handset, packets);
        }
    }

    fn encoder(&mut self) -> Option<&mut Packetiser> {
        self.encoder.get(|| Packetiser::new(self.coding))
    }

    fn hand_in(&self, now: Time, handset: &mut Handset, packets: Option<Vec<Packet>>) {
        if let Some((take, packets)) = self.take.zip(packets) {
            packets.into_iter().for_each(|packet| handset.handle_speech(now, take, packet));
        }
    }

    /// Gives the button back, because the handset's own user needs it or has an emergency.
    pub(crate) fn bar_talker(&mut self, now: Time, handset: &mut Handset) {
        if self.is_pressing() {
            self.end_burst(now, handset, Press::Barred);
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, handset: &mut Handset) {
        if now >= self.next_deadline() {
            self.end_burst(now, handset, Press::Up);
        }
    }

    fn end_burst(&mut self, now: Time, handset: &mut Handset, next: Press) {
        if std::mem::replace(&mut self.press, next) == Press::Down {
            _ = handset.handle_command(now, Command::Release);
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        match self.press {
            Press::Up => Time::NEVER,
            Press::Down | Press::Barred => self.inbound.talks_until().unwrap_or(Time::ZERO),
        }
    }

    /// Takes the audio that concerns the gateway. Returns whether the microphone must not get it.
    pub(crate) fn divert(
        &mut self,
        now: Time,
        fx: &mut Effects,
        handset: &mut Handset,
        audio: &Audio,
    ) -> bool {
        match *audio {
            Audio::Adapt(conditions) => _ = self.encoder().map(|encoder| encoder.adapt(conditions)),
            Audio::StartCapture { take } if self.is_pressing() => {
                self.passes_own_speech = false;
                let started = self.encoder().and_then(|encoder| encoder.start(now).ok());
                self.take = started.map(|()| take);
                return true;
            }
            Audio::StartCapture { .. } => {
                self.passes_own_speech = matches!(handset.pressed_for(), Some(CallTarget::Group(group)) if *group == self.group);
            }
            Audio::FinishCapture { take } if self.take == Some(take) => {
                let packets = self.encoder().and_then(|encoder| encoder.finish().ok());
                self.hand_in(now, handset, packets);
                handset.handle_capture_finished(now, take);
                return true;
            }
            Audio::StopCapture => {
                self.take = None;
                self.outbound.end(Origin::Local);
            }
            Audio::Repeat { timestamp, samples } if self.is_pressing() => {
                _ = self.encoder().map(|encoder| encoder.repeat(timestamp, samples))
            }
            Audio::Sent(ref packet) if self.passes_own_speech => {
                self.send(now, fx, Origin::Local, packet.timestamp, &packet.payload)
            }
            Audio::Play(ref speech)
                if speech.heading.group.as_deref() == Some(&self.group)
                    && handset.may_pass_on(&speech.member) =>
            {
                let origin = Origin::Stream(speech.stream);
                self.outbound.make_way_for(origin);
                self.send(now, fx, origin, speech.timestamp, &speech.payload);
            }
            Audio::EndStream { stream, .. } => self.outbound.end(Origin::Stream(stream)),
            _ => {}
        }
        false
    }

    fn send(
        &mut self,
        now: Time,
        fx: &mut Effects,
        origin: Origin,
        timestamp: u32,
        payload: &[u8],
    ) {
        if self.is_open() {
            let packets = self.outbound.convert(now, origin, timestamp, payload);
            fx.outputs.extend(packets.into_iter().map(Output::Outside));
        }
    }
}
