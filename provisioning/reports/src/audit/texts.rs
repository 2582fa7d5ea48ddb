//! Each text once, with everyone whose handset got it.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_protocol::api::{CallTarget, Event, TextInfo};

use super::item::{Item, To, What};
use super::row::Row;

#[derive(Default)]
struct Text {
    /// A receipt may be read before its text, where clocks are unsure.
    item: Option<Item>,
    has_writers_log: bool,
    reached: BTreeSet<String>,
}

/// The texts by their IDs.
#[derive(Default)]
pub(super) struct Texts(BTreeMap<String, Text>);

impl Texts {
    pub(super) fn take(&mut self, row: &Row, event: &Event) {
        match event {
            Event::TextSent(text) => self.add(row, text, true),
            Event::Text(text) => self.add(row, text, false),
            Event::TextDelivered { user, id } => {
                self.0.entry(id.clone()).or_default().reached.insert(user.clone());
            }
            _ => {}
        }
    }

    fn add(&mut self, row: &Row, info: &TextInfo, is_own: bool) {
        let text = self.0.entry(info.id.clone()).or_default();
        let at = row.moment_before(info.age_s);
        let item = text.item.get_or_insert_with(|| {
            let reader = || CallTarget::User(info.to.as_deref().unwrap_or(row.person()).to_owned());
            let to = info.group.clone().map_or_else(reader, CallTarget::Group);
            Item::new(at, &info.user, To::Call(to), What::Text(info.text.clone()))
        });
        if !text.has_writers_log {
            item.at = if is_own { at } else { item.at.or_better(at) };
        }
        text.has_writers_log |= is_own;
        text.reached.insert(row.person().to_owned());
    }

    pub(super) fn finish(self) -> impl Iterator<Item = Item> {
        self.0.into_values().filter_map(|text| Some(text.item?.reaching(text.reached)))
    }
}
