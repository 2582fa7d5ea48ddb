//! Joining and leaving groups, and selecting the one that the talk button is for.

use super::Handset;
use crate::api::Event;
use crate::base::ids::GroupId;
use crate::call::Target;

impl Handset {
    /// `by` is the dispatcher who ordered the change, if one did.
    pub(super) fn set_affiliation(
        &mut self,
        group_id: GroupId,
        affiliated: bool,
        by: Option<String>,
    ) {
        if !affiliated {
            self.cut_press(Target::Group(group_id));
        }
        let selected = self.calls.selected(self.local());
        let Some(talkgroup) = self.calls.talkgroup_mut(group_id) else { return };
        if talkgroup.affiliated == affiliated {
            return;
        }
        talkgroup.affiliated = affiliated;
        self.account.choose(&mut self.fx, |preferences| {
            preferences.affiliated.insert(talkgroup.group.name.clone(), affiliated);
        });
        let groups =
            self.calls.affiliated().map(|talkgroup| talkgroup.group.name.clone()).collect();
        if by.is_some() {
            self.ptt.destination.sound(self.now, &mut self.fx);
        }
        self.fx.emit(Event::Affiliations { groups, by });
        // Joining a group must not move the button to it, but leaving the selected one has to.
        match selected {
            Some(kept) if affiliated || kept != group_id => self.store_selection(kept),
            _ => {
                if let Some(next) = self.calls.selected(self.local()) {
                    self.select(next);
                }
            }
        }
    }

    pub(super) fn select(&mut self, group_id: GroupId) {
        self.store_selection(group_id);
        if let Some(group) = self.calls.name_of(group_id) {
            self.fx.emit(Event::Selected { group });
        }
    }

    fn store_selection(&mut self, group_id: GroupId) {
        self.account.choose(&mut self.fx, |preferences| {
            preferences.selected = self.calls.name_of(group_id)
        });
    }
}
