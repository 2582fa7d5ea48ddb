//! Tells the user, by a tone and an event, when nobody can hear them.

use std::time::Duration;

use super::{Handset, Target};
use crate::api::{Event, Path, Unheard};
use crate::link::Scope;
use crate::presence::Peer;
use crate::time::{Time, earliest, ms, secs};
use crate::tone::Tone;

/// A link or a peer must stay lost, or stay back, for this long before the user is told.
const SETTLE: Duration = secs(1);
/// Even on a bad link, a listener has reported by this time.
const FIRST_REPORT_WITHIN: Duration = secs(3);
/// Listeners take turns to report, so each further member lengthens that wait.
const WAIT_PER_MEMBER: Duration = ms(250);

#[derive(Clone)]
pub(super) struct Coverage {
    /// Why the handset is cut off, as last settled. It starts with no link, which is no news.
    isolation: Option<Unheard>,
    /// When a change of that will have lasted long enough.
    settles_at: Option<Time>,
    /// The user has been told of a loss, and so is told of its end too.
    has_told_loss: bool,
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
            has_told_loss: false,
            burst: None,
        }
    }
}

impl Coverage {
    pub(super) fn deadline(&self) -> Time {
        let report = match self.burst {
            Some(BurstCoverage::AwaitingReport(until)) => Some(until),
            _ => None,
        };
        earliest(self.settles_at.into_iter().chain(report))
    }
}

impl Handset {
    pub(super) fn tick_coverage(&mut self) {
        self.follow_isolation();
        self.follow_burst();
    }

    /// Why nobody would hear the user now, if that is so.
    pub(super) fn unheard(&self, target: Option<Target>) -> Option<Unheard> {
        match (self.coverage.burst, target) {
            (Some(BurstCoverage::Unheard(reason)), _) => Some(reason),
            (Some(BurstCoverage::Heard), _) => None,
            (_, Some(target)) => self.lack_of_listeners(target),
            (_, None) => self.isolation(),
        }
    }

    fn isolation(&self) -> Option<Unheard> {
        if self.paths.in_use == Path::None {
            Some(Unheard::NoLink)
        } else if self.cx.peers.in_reach == 0 {
            Some(Unheard::NobodyInReach)
        } else {
            None
        }
    }

    fn follow_isolation(&mut self) {
        let (now, isolation) = (self.cx.now, self.isolation());
        let coverage = &mut self.coverage;
        if isolation == coverage.isolation {
            coverage.settles_at = None;
            return;
        }
        let is_loss = match (coverage.isolation, isolation) {
            (None, _) | (_, Some(Unheard::NoLink)) => true,
            (Some(_), _) => false,
        };
        // A first link or peer is no news, and must count even if it is lost again at once.
        let is_news = is_loss || coverage.has_told_loss;
        if is_news && now < *coverage.settles_at.get_or_insert(now + SETTLE) {
            return;
        }
        coverage.isolation = isolation;
        coverage.settles_at = None;
        match isolation {
            Some(reason) if is_loss => {
                coverage.has_told_loss = true;
                self.tell_unheard(reason);
            }
            None if std::mem::take(&mut coverage.has_told_loss) => self.cx.sound(Tone::BackInReach),
            _ => {}
        }
    }

    fn follow_burst(&mut self) {
        let talking = self.button.target().and_then(|target| Some((target, self.floor(target)?)));
        let Some((target, floor)) = talking.filter(|(_, floor)| floor.is_talking()) else {
            self.coverage.burst = None;
            return;
        };
        let unheard = match self.coverage.burst {
            _ if floor.has_listeners() => {
                self.coverage.burst = Some(BurstCoverage::Heard);
                None
            }
            None => self.lack_of_listeners(target),
            Some(BurstCoverage::AwaitingReport(until)) if self.cx.now < until => None,
            Some(BurstCoverage::Unheard(_)) => None,
            // Reports count for some seconds, so their end means that all listeners have gone.
            Some(BurstCoverage::AwaitingReport(_) | BurstCoverage::Heard) => {
                Some(self.lack_of_listeners(target).unwrap_or(Unheard::NoListener))
            }
        };
        if let Some(reason) = unheard {
            self.coverage.burst = Some(BurstCoverage::Unheard(reason));
            self.tell_unheard(reason);
        } else if self.coverage.burst.is_none() {
            let scope =
                if let Target::Group(tag) = target { Scope::Group(tag) } else { Scope::Call };
            let wait = FIRST_REPORT_WITHIN + WAIT_PER_MEMBER * self.cx.peers.audience(scope);
            self.coverage.burst = Some(BurstCoverage::AwaitingReport(self.cx.now + wait));
        }
    }

    /// Why nobody can hear a burst to `target`, as far as presence tells.
    fn lack_of_listeners(&self, target: Target) -> Option<Unheard> {
        if self.paths.in_use == Path::None {
            return Some(Unheard::NoLink);
        }
        // A private call notices by itself that its other end has gone.
        let Target::Group(group) = target else { return None };
        // A mayday is heard even by members who have left the group.
        let is_mayday = self.alert.in_emergency();
        let listens = |peer: &&Peer| {
            peer.in_reach
                && (peer.is_affiliated(group)
                    || is_mayday && peer.credential.groups.contains(&group))
        };
        let mut listeners = self.cx.peers.all().filter(listens).peekable();
        if listeners.peek().is_none() {
            return Some(Unheard::NobodyInReach);
        }
        let has_other_keys = |peer: &Peer| {
            self.key_check.differs(peer.credential.keys.identity(), group, self.cx.now)
        };
        listeners.all(has_other_keys).then_some(Unheard::OtherKeys)
    }

    fn tell_unheard(&mut self, reason: Unheard) {
        self.cx.tell(Event::NobodyHears { reason });
        self.cx.sound(Tone::NobodyHears);
    }
}
