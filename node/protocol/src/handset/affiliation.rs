//! Joining and leaving groups, and selecting the one that the talk button is for.

use super::Handset;
use crate::api::Event;
use crate::base::ids::NameTag;
use crate::call::Target;

impl Handset {
    /// `by` is the dispatcher who ordered the change, if one did.
    pub(super) fn set_affiliation(&mut self, tag: NameTag, affiliated: bool, by: Option<String>) {
        if !affiliated {
            self.cut_press(Target::Group(tag));
        }
        let selected = self.calls.selected(self.local());
        let Some(talkgroup) = self.calls.talkgroup_mut(tag) else { return };
        if talkgroup.affiliated == affiliated {
            return;
        }
        talkgroup.affiliated = affiliated;
        self.account.choose(&mut self.fx, |preferences| {
            preferences.affiliated.insert(talkgroup.group.name.clone(), affiliated);
        });
        let groups =
            self.calls.affiliated().map(|talkgroup| talkgroup.group.name.clone()).collect();
        self.fx.emit(Event::Affiliations { groups, by });
        // Joining a group must not move the button to it, but leaving the selected one has to.
        match selected {
            Some(kept) if affiliated || kept != tag => self.store_selection(kept),
            _ => {
                if let Some(next) = self.calls.selected(self.local()) {
                    self.select(next);
                }
            }
        }
    }

    pub(super) fn select(&mut self, tag: NameTag) {
        self.store_selection(tag);
        if let Some(group) = self.calls.name_of(tag) {
            self.fx.emit(Event::Selected { group });
        }
    }

    fn store_selection(&mut self, tag: NameTag) {
        self.account
            .choose(&mut self.fx, |preferences| preferences.selected = self.calls.name_of(tag));
    }
}
