//! Housekeeping that runs four times a second: links, clocks and the watchdog.

use std::time::Duration;

use talkaround_device::Input;
use talkaround_protocol::api::Subject;
use talkaround_protocol::{LinkId, Time};

use super::Driver;
use crate::gateway::Channel;
use crate::service::{self, State};
use crate::sidelink::INFRASTRUCTURE;
use crate::sidelink::interfaces::Interfaces;
use crate::sidelink::multicast::Radio;
use crate::wifi::record::Record;
use crate::{Transport, clock, cot};

/// A multicast membership is renewed only after this long without speech, so that no word is lost.
const IDLE_AFTER: Duration = Duration::from_secs(2);
/// The number of rounds of housekeeping in a second.
const EVERY_SECOND: u32 = 4;

impl Driver {
    pub(super) fn housekeeping(&mut self, now: Time) {
        if self.housekeeping_rounds == 0 && self.config.transport != Transport::Multicast {
            self.set_link(LinkId::Infrastructure, INFRASTRUCTURE, false);
        }
        self.follow_interfaces(now);
        if let Some(capture) = &mut self.capture {
            _ = capture.flush();
        }
        if self.housekeeping_rounds.is_multiple_of(EVERY_SECOND) {
            self.input(Input::WallClock { since_1970: clock::since_1970() });
            service::notify(State::Alive);
        }
        self.maintain_gateway_channel();
        self.writer.retry();
        self.set_warning(Subject::Disk, self.quick_writer.trouble());
        self.housekeeping_rounds = self.housekeeping_rounds.wrapping_add(1);
    }

    /// Lists the interfaces anew. A watcher of addresses would not do, because it reports neither a
    /// lost carrier nor a new master.
    fn follow_interfaces(&mut self, now: Time) {
        if self.links.radios.is_empty() {
            return;
        }
        let listed = Interfaces::list();
        let failure = listed.as_ref().err();
        self.set_warning(
            Subject::Interfaces,
            failure.map(|error| format!("cannot list the interfaces: {error}")),
        );
        // Sockets that are open keep working without the list.
        let Ok(all) = listed else { return };
        let idle = now - self.last_speech > IDLE_AFTER;
        for index in 0..self.links.radios.len() {
            let radio = &mut self.links.radios[index];
            let trouble = radio.maintain(&all, &self.profile.config.network, now, idle).err();
            let (link, name, up) = (radio.link, radio.name().to_owned(), radio.is_up());
            let port = radio.unicast_port();
            self.input(Input::UnicastPort { link, port });
            self.set_warning(
                Subject::Radio(index as u8),
                trouble.map(|trouble| trouble.to_string()),
            );
            self.set_link(link, &name, up);
        }
        if self.housekeeping_rounds.is_multiple_of(EVERY_SECOND) {
            self.input(Input::MulticastRate { kbit_s: self.multicast_rate(&all) });
        }
    }

    /// The slowest rate of the Wi-Fi devices in use, if `network up` has set every one of them.
    fn multicast_rate(&self, all: &Interfaces) -> Option<u32> {
        let in_use = self.links.radios.iter().filter_map(|radio| radio.interface_name());
        let devices = in_use.flat_map(|name| all.named(name)).flat_map(|top| all.radios_of(top));
        let rates: Option<Vec<u32>> = devices
            .map(|device| Record::of(&device.name, device.index)?.multicast_kbit_s)
            .collect();
        rates?.into_iter().min()
    }

    pub(super) fn set_link(&mut self, link: LinkId, name: &str, up: bool) {
        if self
            .link_states
            .insert(link, (name.to_owned(), up))
            .is_none_or(|(_, was_up)| was_up != up)
        {
            self.input(Input::Link { link, name: name.to_owned(), up });
        }
    }

    /// The interfaces that anything unencrypted may leave by.
    pub(super) fn interface_names(&self) -> Vec<&str> {
        match self.links.radios.as_slice() {
            [] => self.config.interfaces.iter().map(String::as_str).collect(),
            radios => radios.iter().filter_map(Radio::interface_name).collect(),
        }
    }

    /// Keeps the gateway's channel open on the right interface, for as long as the device allows it.
    fn maintain_gateway_channel(&mut self) {
        let old = self.gateway_channel.take();
        let Some(spec) = self.config.gateway.as_ref().filter(|_| self.device.is_gateway()) else {
            return;
        };
        let opened = Interfaces::list().map_err(|error| error.to_string()).and_then(|all| {
            let interface = cot::pick(&all, spec.address, &self.interface_names())
                .map_err(|error| error.to_string())?;
            match old.filter(|channel| channel.opened_on == (interface.index, interface.ipv4)) {
                Some(channel) => Ok(channel),
                None => Channel::open(spec.address, interface, self.inbox.clone())
                    .map_err(|error| error.to_string()),
            }
        });
        let result = opened.map(|channel| self.gateway_channel = Some(channel));
        self.input(Input::GatewayChannel(result));
    }
}
