//! What is looked after a few times a second: links, clocks, new bundles and the watchdog.

use std::time::Duration;

use talkaround_protocol::api::AlertStatus;
use talkaround_protocol::{LinkId, Time};

use super::Driver;
use crate::service::{self, State};
use crate::sidelink::{INFRASTRUCTURE, interfaces};
use crate::{Transport, clock, cot};

/// No speech for so long, and renewing a membership cannot cost a word.
const IDLE_AFTER: Duration = Duration::from_secs(2);
/// In upkeeps.
const EVERY_SECOND: u32 = 4;
const EXPORT_EVERY: u32 = 40;

impl Driver {
    pub(super) fn upkeep(&mut self, now: Time) {
        if self.upkeeps == 0 && self.config.transport != Transport::Multicast {
            self.set_link(LinkId::Infrastructure, INFRASTRUCTURE, false);
        }
        self.follow_interfaces(now);
        self.capture.iter_mut().for_each(|capture| _ = capture.flush());
        if self.upkeeps.is_multiple_of(EVERY_SECOND) {
            self.handset.set_wall_clock(now, clock::since_1970().as_secs());
            self.auditor.read_clock(now, &mut self.writer);
            service::notify(State::Alive);
        }
        self.writer.retry();
        self.follow_installation(now);
        if self.upkeeps.is_multiple_of(EXPORT_EVERY) && self.config.cot.is_some() {
            self.export_standing();
        }
        self.upkeeps = self.upkeeps.wrapping_add(1);
    }

    fn follow_interfaces(&mut self, now: Time) {
        let all = if self.links.radios.is_empty() { Vec::new() } else { interfaces::list() };
        for index in 0..self.links.radios.len() {
            let radio = &mut self.links.radios[index];
            let problem = radio
                .maintain(
                    &all,
                    &self.profile.assignment.network,
                    now,
                    now - self.last_speech > IDLE_AFTER,
                )
                .err();
            let (link, name, up) = (radio.link, radio.name().to_owned(), radio.is_up());
            self.trouble(&format!("link {index}"), problem);
            self.set_link(link, &name, up);
        }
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

    /// A bundle that is installed while the handset runs applies at once.
    pub(super) fn follow_installation(&mut self, now: Time) {
        let installed = self.store.fingerprint();
        if std::mem::replace(&mut self.installed, installed) != installed
            && let Ok(installation) = self.store.load()
        {
            self.trouble("installation", installation.problems.first().map(ToString::to_string));
            self.handset.handle_installed(now, installation.profiles, &installation.parcels);
        }
    }

    /// Cursor-on-Target has no retries, and its receivers may start late.
    fn export_standing(&mut self) {
        let status = self.status();
        let own = status.location.filter(|_| status.user.is_some());
        self.export(
            own.and_then(|location| cot::position(&status.user_id, &status.alias, location)),
        );
        if status.emergency.is_some_and(|own| own.alert) {
            self.export(Some(cot::alert(&status.user_id, &status.alias, status.location)));
        }
        for AlertStatus { alert, .. } in &status.alerts {
            self.export(Some(cot::alert(&alert.user_id, &alert.alias, alert.location)));
        }
    }
}
