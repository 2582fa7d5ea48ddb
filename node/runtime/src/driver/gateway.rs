//! Runs the gateway: outside speech asks for the floor, and the group's speech goes outside.

use std::collections::BTreeMap;

use talkaround_device::Packetiser;
use talkaround_protocol::api::{CallTarget, CallType, Command, FloorState};
use talkaround_protocol::{Audio, Packet, Time};
use talkaround_store::system_seed;
use talkaround_voice::CodecError;

use super::Driver;
use crate::cot::sender::pick;
use crate::gateway::GatewaySpec;
use crate::gateway::inbound::Inbound;
use crate::gateway::outbound::{Origin, Outbound};
use crate::gateway::socket::Channel;
use crate::sidelink::interfaces::Interfaces;
use crate::{Config, Error, clock};

const ABOUT: &str = "gateway";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Press {
    Up,
    /// The button is down for an outside talker.
    Down,
    /// The outside talker goes on, but may not have the floor until they have paused.
    Barred,
}

pub(super) struct Gateway {
    spec: GatewaySpec,
    /// It is `None` while the members have not been told, so that nothing passes then.
    channel: Option<Channel>,
    inbound: Inbound,
    outbound: Outbound,
    encoder: Packetiser,
    press: Press,
    /// The capture that outside speech goes into.
    take: Option<u32>,
    /// The last burst of this handset is its own user's, in the gateway's group.
    passes_own_speech: bool,
    /// Whether each stream is to be passed on. The verdicts last for one round of housekeeping.
    verdicts: BTreeMap<u32, bool>,
}

impl Gateway {
    fn new(spec: GatewaySpec, config: &Config) -> Result<Gateway, CodecError> {
        let [a, b, c, d, ..] = system_seed();
        Ok(Gateway {
            spec,
            channel: None,
            inbound: Inbound::default(),
            outbound: Outbound::new(u32::from_be_bytes([a, b, c, d])),
            encoder: Packetiser::new(config.packet_ms, !config.no_mic_processing)?,
            press: Press::Up,
            take: None,
            passes_own_speech: false,
            verdicts: BTreeMap::new(),
        })
    }

    fn send(&mut self, origin: Origin, timestamp: u32, payload: &[u8]) {
        let Some(channel) = &self.channel else { return };
        self.outbound
            .convert(clock::now(), origin, timestamp, payload)
            .iter()
            .for_each(|packet| channel.send(packet));
    }
}

impl Driver {
    pub(super) fn start_gateway(&mut self) -> Result<(), Error> {
        let Some(spec) = self.config.gateway.clone() else { return Ok(()) };
        let refuse = |cause: String| {
            Error::refused(
                format!("this handset cannot be a gateway: {cause}"),
                "its user needs rights = [\"gateway\"] and the group, in the fleet file",
            )
        };
        if self.handset.user().is_some() {
            // Selecting the group also affiliates to it, which a gateway needs.
            _ = self
                .handset
                .handle_command(clock::now(), Command::Select { group: spec.group.clone() });
            self.handset
                .set_gateway(clock::now(), Some(&spec.group))
                .map_err(|error| refuse(error.to_string()))?;
        }
        let gateway = Gateway::new(spec, &self.config);
        self.gateway = Some(gateway.map_err(|error| refuse(error.to_string()))?);
        Ok(())
    }

    /// Keeps the channel open for as long as the profile allows it, and ends an outside burst.
    pub(super) fn maintain_gateway(&mut self, now: Time) {
        let Some(gateway) = &mut self.gateway else { return };
        gateway.verdicts.clear();
        if !gateway.inbound.is_talking(now) {
            self.end_outside_burst(Press::Up);
        }
        let names = self.interface_names();
        let Some(gateway) = &mut self.gateway else { return };
        let allowed = self.handset.set_gateway(now, Some(&gateway.spec.group));
        let opened = allowed.map_err(|refusal| refusal.to_string()).and_then(|()| {
            let all = Interfaces::list().map_err(|error| error.to_string())?;
            let names: Vec<_> = names.iter().map(String::as_str).collect();
            let interface =
                pick(&all, gateway.spec.address, &names).map_err(|error| error.to_string())?;
            match gateway.channel.take() {
                Some(channel) if channel.opened_on == (interface.index, interface.ipv4) => {
                    Ok(channel)
                }
                _ => Channel::open(gateway.spec.address, interface, self.inbox.clone())
                    .map_err(|error| error.to_string()),
            }
        });
        let trouble =
            opened.as_ref().err().map(|cause| format!("the gateway passes nothing: {cause}"));
        gateway.channel = opened.ok();
        let trouble = trouble.or_else(|| self.gateway_hindrance(now).map(str::to_owned));
        self.set_warning(ABOUT, trouble);
    }

    /// Why speech does not pass although the channel is open, if it does not.
    fn gateway_hindrance(&mut self, now: Time) -> Option<&'static str> {
        let status = self.status();
        let gateway = self.gateway.as_ref()?;
        if status.emergency.is_some() {
            Some("the gateway takes no outside speech during its user's emergency")
        } else if status.private_call.is_some() {
            Some("the gateway may not pass the group's speech on during its user's private call")
        } else if gateway.inbound.hears_other_codec(now) {
            Some("someone outside is not heard, because they do not send Opus")
        } else {
            None
        }
    }

    pub(super) fn receive_outside(&mut self, datagram: &[u8]) {
        let now = clock::now();
        let Some(gateway) = self.gateway.as_mut().filter(|gateway| gateway.channel.is_some())
        else {
            return;
        };
        let Some(sound) = gateway.inbound.receive(now, datagram) else { return };
        if gateway.press == Press::Up {
            self.begin_outside_burst();
        }
        if let Some(gateway) = &mut self.gateway
            && let Some(take) = gateway.take
        {
            let packets = gateway.encoder.push(&sound).unwrap_or_default();
            self.hand_in(take, packets);
        }
    }

    fn hand_in(&mut self, take: u32, packets: Vec<Packet>) {
        packets
            .into_iter()
            .for_each(|packet| self.handset.handle_speech(clock::now(), take, packet));
    }

    fn begin_outside_burst(&mut self) {
        let status = self.status();
        // A stranger's words must not go out as this user's mayday.
        let is_free =
            status.emergency.is_none() && !self.clients.is_pressed() && !self.sound.is_capturing();
        let Some(gateway) = &mut self.gateway else { return };
        let press =
            Command::Press { call_type: CallType::Normal, group: Some(gateway.spec.group.clone()) };
        // A press affiliates, so a stranger could otherwise undo a deaffiliation of a moment ago.
        if is_free
            && self.handset.set_gateway(clock::now(), Some(&gateway.spec.group)).is_ok()
            && self.handset.handle_command(clock::now(), press).is_ok()
        {
            gateway.press = Press::Down;
            self.carry_out_outputs();
        }
    }

    pub(super) fn is_outside_burst(&self) -> bool {
        self.gateway.as_ref().is_some_and(|gateway| gateway.press == Press::Down)
    }

    /// Gives the button back, because the handset's own user needs it or has an emergency.
    pub(super) fn bar_outside_talker(&mut self) {
        if self.is_outside_burst() {
            self.end_outside_burst(Press::Barred);
        }
    }

    fn end_outside_burst(&mut self, next: Press) {
        let Some(gateway) = &mut self.gateway else { return };
        if gateway.press == Press::Down {
            _ = self.handset.handle_command(clock::now(), Command::Release);
            self.carry_out_outputs();
        }
        self.gateway.iter_mut().for_each(|gateway| gateway.press = next);
    }

    /// Gives the gateway the audio that concerns it. Returns whether no sound device should get it.
    pub(super) fn divert_to_gateway(&mut self, audio: &Audio) -> bool {
        let Some(gateway) = &mut self.gateway else { return false };
        let is_outside = gateway.press == Press::Down;
        match *audio {
            Audio::Adapt(conditions) => gateway.encoder.adapt(conditions),
            Audio::StartCapture { take } if is_outside => {
                gateway.passes_own_speech = false;
                gateway.take = gateway.encoder.start(clock::elapsed()).is_ok().then_some(take);
                return true;
            }
            Audio::StartCapture { .. } => self.note_own_burst(),
            Audio::FinishCapture { take } if gateway.take == Some(take) => {
                let packets = gateway.encoder.finish().unwrap_or_default();
                self.hand_in(take, packets);
                self.handset.handle_capture_finished(clock::now(), take);
                return true;
            }
            Audio::StopCapture => {
                gateway.take = None;
                gateway.outbound.end(Origin::Local);
            }
            Audio::Repeat { timestamp, samples } if is_outside => {
                gateway.encoder.repeat(timestamp, samples)
            }
            Audio::Sent(ref packet) if gateway.passes_own_speech => {
                gateway.send(Origin::Local, packet.timestamp, &packet.payload)
            }
            Audio::Play(ref speech) if speech.group.as_deref() == Some(&gateway.spec.group) => {
                if self.is_passed_on(speech.stream, &speech.member.user.name)
                    && let Some(gateway) = &mut self.gateway
                {
                    gateway.send(Origin::Stream(speech.stream), speech.timestamp, &speech.payload);
                }
            }
            Audio::EndStream { stream, .. } => {
                gateway.verdicts.clear();
                gateway.outbound.end(Origin::Stream(stream));
            }
            _ => {}
        }
        false
    }

    fn note_own_burst(&mut self) {
        let status = self.status();
        let Some(gateway) = &mut self.gateway else { return };
        let is_pressing = !matches!(status.floor.state, FloorState::Idle | FloorState::Taken);
        gateway.passes_own_speech =
            is_pressing && status.target == Some(CallTarget::Group(gateway.spec.group.clone()));
    }

    /// What another gateway says came from outside, and must not go there again. Of two talkers at
    /// once, the one who overrides is passed on.
    fn is_passed_on(&mut self, stream: u32, talker: &String) -> bool {
        if let Some(known) = self.gateway.as_ref().and_then(|it| it.verdicts.get(&stream)) {
            return *known;
        }
        let groups = self.status().groups;
        let Some(gateway) = &mut self.gateway else { return false };
        let is_overridden = groups
            .iter()
            .any(|group| group.group == gateway.spec.group && group.talkers.get(1) == Some(talker));
        let is_passed_on =
            !is_overridden && !groups.iter().any(|group| group.gateways.contains(talker));
        if is_passed_on {
            // This talker may just have overridden another, who must be judged again.
            gateway.verdicts.retain(|_, was_passed_on| !*was_passed_on);
            gateway.outbound.make_way_for(Origin::Stream(stream));
        }
        gateway.verdicts.insert(stream, is_passed_on);
        is_passed_on
    }
}
