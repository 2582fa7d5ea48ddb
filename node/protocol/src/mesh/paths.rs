//! Which links are up, and which of them a frame goes on.

use std::collections::BTreeMap;

use super::view::View;
use crate::api::{Event, Path};
use crate::base::ids::LinkId;
use crate::env::effects::{Effects, Signal};
use crate::profile::{Right, Trigger};
use crate::wire::frame::TrafficClass;

#[derive(Clone, Default)]
pub(crate) struct Paths {
    /// Every link that the driver has named, and whether it is up.
    links: BTreeMap<LinkId, bool>,
    pub in_use: Path,
}

impl Paths {
    /// Records that a link is up or down. Returns whether that is a change.
    pub(super) fn set_link(&mut self, link: LinkId, up: bool) -> bool {
        self.links.insert(link, up).unwrap_or(false) != up
    }

    pub(crate) fn is_up(&self, link: LinkId) -> bool {
        self.links.get(&link) == Some(&true)
    }

    /// Chooses the path from the links that are up. Returns whether it has changed.
    pub(crate) fn choose_path(&mut self, view: View<'_>, fx: &mut Effects) -> bool {
        let path = if self.uses_infrastructure(view) {
            Path::Infrastructure
        } else if self.radios().next().is_some() {
            Path::Direct
        } else {
            Path::None
        };
        if path == self.in_use {
            return false;
        }
        self.in_use = path;
        fx.emit(Event::Path { path });
        fx.signal(Signal::LocationTrigger(Trigger::PathChange));
        true
    }

    fn radios(&self) -> impl Iterator<Item = LinkId> {
        self.links
            .iter()
            .filter(|(link, up)| **up && **link != LinkId::Infrastructure)
            .map(|(link, _)| *link)
    }

    pub(crate) fn is_direct_forced(&self, view: View<'_>) -> bool {
        view.local.preferences.direct_path
            && view.local.member.may(Right::ChoosePath)
            && self.has_radio()
    }

    pub(crate) fn has_radio(&self) -> bool {
        self.links.keys().any(|link| *link != LinkId::Infrastructure)
    }

    pub(crate) fn uses_infrastructure(&self, view: View<'_>) -> bool {
        self.is_up(LinkId::Infrastructure) && !self.is_direct_forced(view)
    }

    pub(crate) fn is_bridge(&self) -> bool {
        self.links.values().filter(|up| **up).count() > 1
    }

    /// The links that our own frame goes on. A radio is left out while the infrastructure reaches
    /// every neighbour on it.
    pub(crate) fn links_for(&self, view: View<'_>, class: TrafficClass) -> Vec<LinkId> {
        let infrastructure = self.uses_infrastructure(view);
        let everywhere =
            !infrastructure || matches!(class, TrafficClass::Local | TrafficClass::Alert);
        let needed = |link: &LinkId| {
            everywhere
                || view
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
    pub(crate) fn others(&self, view: View<'_>, link: LinkId) -> Vec<LinkId> {
        let infrastructure = self.uses_infrastructure(view).then_some(LinkId::Infrastructure);
        self.radios().chain(infrastructure).filter(|other| *other != link).collect()
    }
}
