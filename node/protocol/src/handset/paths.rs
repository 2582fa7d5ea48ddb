//! Which links are up, and which of them a frame goes on.

use std::collections::BTreeMap;

use super::Handset;
use crate::api::{Event, Path};
use crate::context::Context;
use crate::link::frame::Class;
use crate::output::LinkId;
use crate::profile::{Recheck, Right, Trigger};
use crate::time::Time;

#[derive(Clone, Default)]
pub(super) struct Paths {
    /// Every link that the driver has named, and whether it is up.
    links: BTreeMap<LinkId, bool>,
    pub in_use: Path,
}

impl Paths {
    fn radios(&self) -> impl Iterator<Item = LinkId> {
        self.links
            .iter()
            .filter(|(link, up)| **up && **link != LinkId::Infrastructure)
            .map(|(link, _)| *link)
    }

    pub(super) fn is_direct_forced(&self, cx: &Context) -> bool {
        cx.choices.direct_path && cx.credential.may(Right::ChoosePath) && self.has_radio()
    }

    pub(super) fn has_radio(&self) -> bool {
        self.links.keys().any(|link| *link != LinkId::Infrastructure)
    }

    pub(super) fn uses_infrastructure(&self, cx: &Context) -> bool {
        self.links.get(&LinkId::Infrastructure) == Some(&true) && !self.is_direct_forced(cx)
    }

    pub(super) fn is_bridge(&self) -> bool {
        self.links.values().filter(|up| **up).count() > 1
    }

    /// The radio is spared while the infrastructure reaches every neighbour.
    pub(super) fn links_for(&self, cx: &Context, class: Class) -> Vec<LinkId> {
        let infrastructure = self.uses_infrastructure(cx);
        let everywhere = !infrastructure || matches!(class, Class::Local | Class::Alert);
        let needed = |link: &LinkId| {
            everywhere
                || cx
                    .peers
                    .neighbours
                    .iter()
                    .any(|near| near.link == *link && !near.on_infrastructure)
        };
        self.radios()
            .filter(needed)
            .chain(infrastructure.then_some(LinkId::Infrastructure))
            .collect()
    }

    /// The links that a frame from `link` may be bridged to.
    pub(super) fn others(&self, cx: &Context, link: LinkId) -> Vec<LinkId> {
        let infrastructure = self.uses_infrastructure(cx).then_some(LinkId::Infrastructure);
        self.radios().chain(infrastructure).filter(|other| *other != link).collect()
    }
}

impl Handset {
    /// A radio is up while its interface is; the infrastructure while a peer on it answers.
    pub fn handle_link(&mut self, now: Time, link: LinkId, name: &str, up: bool) {
        self.step(now, |handset| {
            if handset.paths.links.insert(link, up).unwrap_or(false) == up {
                return;
            }
            handset.cx.tell(Event::Link { name: name.to_owned(), up });
            handset.follow_path();
            if up {
                handset.relay.link_came_up(now);
                handset.beacon.hurry(now);
                handset.cx.introduce(Class::Local, None);
            }
        });
    }

    pub(super) fn follow_path(&mut self) {
        let path = if self.paths.uses_infrastructure(&self.cx) {
            Path::Infrastructure
        } else if self.paths.radios().next().is_some() {
            Path::Direct
        } else {
            Path::None
        };
        if std::mem::replace(&mut self.paths.in_use, path) != path {
            self.cx.tell(Event::Path { path });
            self.cx.locator.fire(Trigger::PathChange);
            self.channels.iter_mut().for_each(|channel| channel.recheck(Recheck::PathChange));
        }
    }
}
