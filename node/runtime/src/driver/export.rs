//! Sends Cursor-on-Target, if the user has asked for it.

use talkaround_protocol::Time;
use talkaround_protocol::api::Event;

use super::Driver;
use crate::sidelink::multicast::Radio;
use crate::{clock, cot};

impl Driver {
    pub(super) fn export_event(&mut self, event: &Event) {
        if let Some(document) = self.cot.as_mut().and_then(|cot| cot.note(event, clock::now())) {
            self.export(&document);
        }
    }

    pub(super) fn export_standing(&mut self, now: Time) {
        if self.cot.as_ref().is_some_and(|cot| cot.is_repeat_due(now)) {
            let status = self.status();
            let documents = self.cot.as_mut().map(|cot| cot.repeat(&status, now));
            for document in documents.unwrap_or_default() {
                self.export(&document);
            }
        }
    }

    /// The interfaces that anything unencrypted may leave by.
    pub(super) fn interface_names(&self) -> Vec<String> {
        match self.links.radios.as_slice() {
            [] => self.config.interfaces.clone(),
            radios => radios.iter().filter_map(Radio::interface_name).map(str::to_owned).collect(),
        }
    }

    fn export(&mut self, document: &[u8]) {
        let Some(cot) = &self.cot else { return };
        let names = self.interface_names();
        let interfaces: Vec<_> = names.iter().map(String::as_str).collect();
        let failure = cot.send(document, &interfaces).err();
        let message =
            failure.map(|error| format!("cannot send Cursor-on-Target to {}: {error}", cot.to));
        self.set_warning(cot::ABOUT, message);
    }
}
