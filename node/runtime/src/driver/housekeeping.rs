//! Housekeeping that runs four times a second: links, clocks, new bundles and the watchdog.

use std::time::Duration;

use talkaround_protocol::{LinkId, Time};

use super::Driver;
use crate::service::{self, State};
use crate::sidelink::INFRASTRUCTURE;
use crate::sidelink::interfaces::Interfaces;
use crate::wifi::record::Record;
use crate::{Transport, clock};

/// A multicast membership is renewed only after this long without speech, so that no word is lost.
const IDLE_AFTER: Duration = Duration::from_secs(2);
/// The number of rounds of housekeeping in a second.
const EVERY_SECOND: u32 = 4;
const TRACKS_EVERY: u32 = 2 * EVERY_SECOND;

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
            self.handset.set_wall_clock(now, clock::since_1970().as_secs());
            self.audit_filter.read_clock(now, &mut self.writer);
            service::notify(State::Alive);
        }
        if self.housekeeping_rounds.is_multiple_of(TRACKS_EVERY) {
            let status = self.handset.status(now);
            self.tracks.note(now, &status);
        }
        self.watch_headset(now);
        self.maintain_gateway(now);
        self.warn_of_hanging_devices();
        self.remind_of_faults(now);
        self.advance_echo_test(now);
        self.writer.retry();
        self.follow_installation(now);
        self.export_standing(now);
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
            "link",
            failure.map(|error| format!("cannot list the interfaces: {error}")),
        );
        // Sockets that are open keep working without the list.
        let Ok(all) = listed else { return };
        let idle = now - self.last_speech > IDLE_AFTER;
        for index in 0..self.links.radios.len() {
            let radio = &mut self.links.radios[index];
            let trouble = radio.maintain(&all, &self.profile.assignment.network, now, idle).err();
            let (link, name, up) = (radio.link, radio.name().to_owned(), radio.is_up());
            self.handset.set_unicast_port(link, radio.unicast_port());
            self.set_warning(&format!("link {index}"), trouble.map(|trouble| trouble.to_string()));
            self.set_link(link, &name, up);
        }
        if self.housekeeping_rounds.is_multiple_of(EVERY_SECOND) {
            self.handset.set_multicast_rate(self.multicast_rate(&all));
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
            self.handset.handle_link(clock::now(), link, name, up);
        }
    }

    /// Applies a bundle that has been installed while the handset runs.
    pub(super) fn follow_installation(&mut self, now: Time) {
        let installed = self.store.fingerprint();
        if std::mem::replace(&mut self.installed, installed) == installed || self.erased {
            return;
        }
        match self.store.load() {
            Ok(installation) => {
                self.set_warning(
                    "installation",
                    installation.problems.first().map(ToString::to_string),
                );
                self.handset.handle_installed(now, installation.profiles, &installation.parcels);
            }
            Err(error) => {
                let message = format!("{error}; going on with the profile that was loaded before");
                self.set_warning("installation", Some(message));
            }
        }
    }
}
