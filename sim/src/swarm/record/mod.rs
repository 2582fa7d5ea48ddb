//! The oracle of the incident page. The handsets' entries are sealed into real audit logs, the real
//! reader makes the page's rows of them, and those are compared with what happened in the world.

mod alerts;
mod night;
mod page;
mod seal;
mod speech;

use talkaround_reports::audit::{Aliases, Incident, Selection, Timeline};

use self::page::Page;
pub use self::seal::logs_of;
use super::cast::Cast;
use super::{Narrator, Violation};
use crate::World;

/// One seed in this many is judged, which keeps the swarm quick.
const SHARE: u64 = 4;
const MOST_HANDSETS: usize = 7;

/// Makes every handset keep an audit log. They must not have been switched on yet.
pub fn keep_logs(world: &mut World, records_speech: bool) {
    for who in 0..world.size() {
        let node = world.node_mut(who);
        node.equipment.audits = true;
        for profile in &mut node.setup.profiles {
            profile.config.audit.record_speech = records_speech;
        }
    }
}

pub(super) fn equip(world: &mut World, seed: u64) {
    if seed.is_multiple_of(SHARE) && world.size() <= MOST_HANDSETS {
        keep_logs(world, seed.is_multiple_of(2 * SHARE));
    }
}

/// In a world that keeps logs, adds an incident to what has happened, and judges the page of it all.
pub(super) fn check(world: &mut World, cast: &Cast, tell: Narrator<'_>) -> Result<(), Violation> {
    if !world.node(0).equipment.audits {
        return Ok(());
    }
    let answers = night::play(world, cast, tell);
    judge(world, &answers).map_err(|what| Violation(format!("the incident page {what}")))
}

fn judge(world: &World, answers: &[night::Answer]) -> Result<(), String> {
    let logs = logs_of(world, 0..world.size());
    if let Some(log) = logs.iter().find(|log| !log.is_whole()) {
        return Err(format!("finds fault with a whole log: {:?}", log.findings));
    }
    let (timeline, selection) = (Timeline::merge(&logs), Selection::default());
    let incident = Incident::of(&timeline, &selection, Aliases::default());
    let incident = incident.map_err(|error| format!("cannot be made: {error}"))?;
    let page = Page::of(world, &timeline, &incident.items)?;
    speech::check_bursts(&page)?;
    speech::check_denials(&page)?;
    alerts::check_alerts(&page)?;
    alerts::check_answers(&page, answers)?;
    alerts::check_cancellations(&page)?;
    page.check_texts()?;
    page.check_losses()
}
