//! Tells the user, by a tone and an event, when nobody can hear them.

use std::time::Duration;

use crate::api::{Event, Path, Unheard};
use crate::base::time::{Time, earliest, ms, secs};
use crate::call::{Calls, Target};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::keys::check::KeyCheck;
use crate::mesh::peers::Peer;
use crate::mesh::view::View;

/// A link or a peer must stay lost, or stay back, for this long before the user is told.
const SETTLE: Duration = secs(1);
/// Even on a bad link, a listener has reported by this time.
const FIRST_REPORT_WITHIN: Duration = secs(3);
/// Listeners take turns to report, so each further member lengthens that wait.
const WAIT_PER_MEMBER: Duration = ms(250);

/// What decides whether anyone can hear the user, besides the peer table.
#[derive(Clone, Copy)]
pub(crate) struct Reach<'a> {
    pub path: Path,
    pub key_check: &'a KeyCheck,
    /// The user is in the emergency state.
    pub in_emergency: bool,
    /// How many handsets in reach are in the audience of the user's alert.
    pub audience: u32,
}

#[derive(Clone)]
pub(crate) struct Coverage {
    /// Why the handset is cut off, as last settled. It starts with no link, which is no news.
    isolation: Option<Unheard>,
    /// When a change of that will have lasted long enough.
    settles_at: Option<Time>,
    /// The user has been told of a loss, and so is told of its end too.
    has_emitted_loss: bool,
    burst: Option<BurstCoverage>,
}

/// Whether the burst that the user is talking is heard.
#[derive(Clone, Copy)]
enum BurstCoverage {
    /// The user is told at this time, unless a listener reports first.
    AwaitingReport(Time),
    Heard,
    Unheard(Unheard),
}

impl Default for Coverage {
    fn default() -> Coverage {
        Coverage {
            isolation: Some(Unheard::NoLink),
            settles_at: None,
            has_emitted_loss: false,
            burst: None,
        }
    }
}

impl Coverage {
    pub(crate) fn next_deadline(&self) -> Time {
        let report = match self.burst {
            Some(BurstCoverage::AwaitingReport(until)) => Some(until),
            _ => None,
        };
        earliest(self.settles_at.into_iter().chain(report))
    }
}

impl Coverage {
    pub(crate) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        reach: Reach<'_>,
        calls: &Calls,
        held: Option<Target>,
    ) {
        self.update_isolation(view, fx, reach);
        self.update_burst(view, fx, reach, calls, held);
    }

    /// Whether the user talks, and is known to have no listener at all.
    pub(crate) fn talks_to_nobody(&self) -> bool {
        matches!(self.burst, Some(BurstCoverage::Unheard(why)) if why != Unheard::NotByCasualty)
    }

    /// Whether a listener has reported the burst that the user is talking, if there is one.
    pub(crate) fn is_burst_heard(&self) -> Option<bool> {
        self.burst.map(|burst| matches!(burst, BurstCoverage::Heard))
    }

    /// Why nobody would hear the user now, if that is so.
    pub(crate) fn unheard(
        &self,
        view: View<'_>,
        reach: Reach<'_>,
        target: Option<Target>,
    ) -> Option<Unheard> {
        match (self.burst, target) {
            (Some(BurstCoverage::Unheard(reason)), _) => Some(reason),
            (Some(BurstCoverage::Heard), _) => None,
            (_, Some(target)) => lack_of_listeners(view, reach, target),
            (_, None) => isolation(view, reach),
        }
    }

    fn update_isolation(&mut self, view: View<'_>, fx: &mut Effects, reach: Reach<'_>) {
        let now = view.now;
        let isolation = isolation(view, reach);

        if isolation == self.isolation {
            self.settles_at = None;
            return;
        }
        let is_loss = match (self.isolation, isolation) {
            (None, _) | (_, Some(Unheard::NoLink)) => true,
            (Some(_), _) => false,
        };
        // A first link or peer is no news, and must count even if it is lost again at once.
        let is_news = is_loss || self.has_emitted_loss;
        if is_news && now < *self.settles_at.get_or_insert(now + SETTLE) {
            return;
        }
        self.isolation = isolation;
        self.settles_at = None;
        match isolation {
            Some(reason) if is_loss => {
                self.has_emitted_loss = true;
                emit_unheard(fx, reason);
            }
            None if std::mem::take(&mut self.has_emitted_loss) => fx.play_tone(Tone::BackInReach),
            _ => {}
        }
    }

    fn update_burst(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        reach: Reach<'_>,
        calls: &Calls,
        held: Option<Target>,
    ) {
        let talking = held.and_then(|target| Some((target, calls.floor(target)?)));
        let Some((target, floor)) = talking.filter(|(_, floor)| floor.is_talking()) else {
            self.burst = None;
            return;
        };
        // Whoever else listens, a rescuer's words are for the casualty.
        let casualty = match target {
            Target::Alert(casualty) if casualty != view.local.node.device => Some(casualty),
            _ => None,
        };
        let silence = if casualty.is_some() { Unheard::NotByCasualty } else { Unheard::NoListener };
        let is_heard = casualty.map_or(floor.has_listeners(), |it| floor.reports.is_heard_by(it));
        let unheard = match self.burst {
            _ if is_heard => {
                self.burst = Some(BurstCoverage::Heard);
                None
            }
            None => lack_of_listeners(view, reach, target),
            Some(BurstCoverage::AwaitingReport(until)) if view.now < until => None,
            Some(BurstCoverage::Unheard(_)) => None,
            // Reports count for some seconds, so their end means that all listeners have gone.
            Some(BurstCoverage::AwaitingReport(_) | BurstCoverage::Heard) => {
                Some(lack_of_listeners(view, reach, target).unwrap_or(silence))
            }
        };
        if let Some(reason) = unheard {
            self.burst = Some(BurstCoverage::Unheard(reason));
            emit_unheard(fx, reason);
        } else if self.burst.is_none() {
            let members = if casualty.is_some() { 1 } else { calls.audience(view, target) };
            let wait = FIRST_REPORT_WITHIN + WAIT_PER_MEMBER * members.max(reach.audience);
            self.burst = Some(BurstCoverage::AwaitingReport(view.now + wait));
        }
    }
}

fn isolation(view: View<'_>, reach: Reach<'_>) -> Option<Unheard> {
    if reach.path == Path::None {
        Some(Unheard::NoLink)
    } else if view.peers.in_reach == 0 {
        Some(Unheard::NobodyInReach)
    } else {
        None
    }
}

/// Why nobody can hear a burst to `target`, as far as presence tells.
fn lack_of_listeners(view: View<'_>, reach: Reach<'_>, target: Target) -> Option<Unheard> {
    if reach.path == Path::None {
        return Some(Unheard::NoLink);
    }
    // A private call notices by itself that its other end has gone.
    let group = match target {
        Target::Group(group) => group,
        Target::Private(_) => return None,
        Target::Alert(_) => return isolation(view, reach),
    };
    // A mayday is heard even by members who have left the group.
    let is_mayday = reach.in_emergency;
    let listens = |peer: &&Peer| {
        peer.in_reach
            && peer.is_someone(view.local)
            && (peer.is_affiliated(group) || is_mayday && peer.member.is_in(group))
    };
    let mut listeners = view.peers.all().filter(listens).peekable();
    if listeners.peek().is_none() {
        return (reach.audience == 0).then_some(Unheard::NobodyInReach);
    }
    let has_other_keys = |peer: &Peer| reach.key_check.differs(peer.member.device, group, view.now);
    listeners.all(has_other_keys).then_some(Unheard::OtherKeys)
}

fn emit_unheard(fx: &mut Effects, reason: Unheard) {
    fx.emit(Event::NobodyHears { reason });
    fx.play_tone(Tone::NobodyHears);
}
