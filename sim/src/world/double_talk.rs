//! Watches for more talkers than a group allows, among handsets that can hear each other.
//!
//! Each side of a split network may have a talker, so this rule needs the topology, which the other
//! rules of the checker do not.

use std::collections::BTreeMap;
use std::time::Duration;

use talkaround_protocol::Time;
use talkaround_protocol::profile::{Profile, SecondTalker};

use super::World;
use super::topology::{both_ways, distances};
use crate::{ms, secs};

const LOOK_EVERY: Duration = ms(100);
/// Rivals usually part within 300 ms. This leaves room for loss, and for relays that have yet to
/// meet their neighbours.
const PARTED_WITHIN: Duration = secs(5);
/// Relays go by their neighbours' hellos. When this many of a handset's neighbours go at once, those
/// may mislead until they expire, which the next constant allows for.
const MANY_NEIGHBOURS: usize = 4;
const HELLOS_EXPIRE_WITHIN: Duration = secs(15);
/// A path counts as a connection only if at least this share of frames gets along it.
const LEAST_DELIVERY: f64 = 0.3;

#[derive(Clone, Default)]
pub(super) struct DoubleTalk {
    look_at: Time,
    /// Until this time, no path through relays counts as a connection.
    relays_misled_until: Time,
    /// Since when each talker has had too many rivals, or `None` once that has been reported.
    since: BTreeMap<usize, Option<Time>>,
}

impl DoubleTalk {
    /// Takes each handset's receivers, before and after a change of the topology.
    pub(super) fn record_change(&mut self, now: Time, before: &[Vec<usize>], after: &[Vec<usize>]) {
        let has_lost_many = |(before, after): (&Vec<usize>, &Vec<usize>)| {
            let lost = before.iter().filter(|near| after.binary_search(near).is_err());
            lost.count() >= MANY_NEIGHBOURS
        };
        if now > Time::ZERO && before.iter().zip(after).any(has_lost_many) {
            self.relays_misled_until = now + HELLOS_EXPIRE_WITHIN;
        }
    }
}

impl World {
    pub(super) fn look_for_double_talk(&mut self) {
        let now = self.state.now;
        if now < self.state.double_talk.look_at {
            return;
        }
        let talkers: Vec<_> = self.state.checker.talkers().collect();
        let crowded = talkers.iter().filter(|talker| self.has_too_many_rivals(**talker, &talkers));
        let crowded: Vec<usize> = crowded.map(|(who, _)| *who).collect();
        let watch = &mut self.state.double_talk;
        watch.look_at = now + LOOK_EVERY;
        watch.since.retain(|who, _| crowded.contains(who));
        for who in crowded {
            let since = watch.since.entry(who).or_insert(Some(now));
            if since.take_if(|since| now - *since > PARTED_WITHIN).is_some() {
                self.state.checker.violate(now, who, "it went on talking beside a connected rival");
            }
        }
    }

    fn has_too_many_rivals(&self, (who, group): (usize, &str), talkers: &[(usize, &str)]) -> bool {
        let others = talkers.iter().filter(|(other, theirs)| *other != who && *theirs == group);
        let others = others.map(|(other, _)| *other);
        let rivals: Vec<_> = others.filter(|other| self.are_connected(who, *other)).collect();
        let mut groups = self.profile(who).into_iter().flat_map(|it| &it.config.groups);
        if groups.any(|it| it.name == group && it.second_talker != SecondTalker::None) {
            let has_third = |second: &usize| {
                rivals.iter().any(|third| second < third && self.are_connected(*second, *third))
            };
            rivals.iter().any(has_third)
        } else {
            !rivals.is_empty()
        }
    }

    /// The profile of a handset that is running.
    fn profile(&self, who: usize) -> Option<&Profile> {
        self.node(who)
            .device
            .as_ref()
            .filter(|_| !self.is_stalled(who))
            .map(|device| &**device.profile())
    }

    /// Whether frames get both ways between two handsets, through relays that have their keys.
    fn are_connected(&self, one: usize, other: usize) -> bool {
        let Some(profile) = self.profile(one) else { return false };
        let serial = |profile: &Profile| profile.credential.unverified().map(|it| it.serial);
        let ours = serial(profile);
        let carries = |who: usize| {
            self.profile(who).is_some_and(|theirs| {
                (who == other || theirs.config.user.relay) && serial(theirs) == ours
            })
        };
        let links = both_ways(&self.state.receivers);
        let air = self.air();
        let delivery = (1.0 - air.loss) * (1.0 - air.fades.map_or(0.0, |fades| fades.share));
        distances(&links, one, carries)[other].is_some_and(|hops| {
            hops <= profile.config.network.hop_limit.saturating_add(1)
                && delivery.powi(hops.into()) >= LEAST_DELIVERY
                && !air.drops_multicast
                && (hops == 1 || self.now() >= self.state.double_talk.relays_misled_until)
        })
    }
}

#[cfg(test)]
mod tests {
    use talkaround_device::Output;
    use talkaround_protocol::api::{CallTarget, CallType, Event};

    use super::*;
    use crate::{Air, Topology};

    /// The number of complaints about a row of three, in which these seem to hold the floor.
    fn complaints(extra: &str, talkers: &[usize], arrange: impl FnOnce(&mut World)) -> usize {
        let fleet = format!(
            "organization = 'x'\ndefaults.groups = ['g']\ngroups.g.alias = 'G'\n\
             users.a.alias = 'A'\nusers.b.alias = 'B'\nusers.c.alias = 'C'\n{extra}"
        );
        let mut world = World::of_fleet(&fleet, 1).unwrap();
        world.set_topology(Topology::chain(3));
        world.switch_all_on(ms(100));
        world.run_for(secs(1));
        arrange(&mut world);
        let grant = Output::Event(Box::new(Event::FloorGranted {
            on: CallTarget::Group("g".to_owned()),
            call_type: CallType::Normal,
            location: None,
        }));
        for &who in talkers {
            let (now, profile) = (world.now(), world.profile(who).unwrap().clone());
            world.state.checker.pressed(who, 0, now);
            world.state.checker.observe(now, who, &profile, &grant);
        }
        world.run_for(secs(20));
        world.violations().len()
    }

    #[test]
    fn lasting_double_talk_is_a_violation_even_through_a_relay() {
        assert_eq!(complaints("", &[0], |_| ()), 0);
        assert_eq!(complaints("", &[0, 2], |_| ()), 2);
        assert_eq!(complaints("", &[0, 2], |world| world.set_air(Air::lossy(0.3))), 2);
        assert_eq!(complaints("groups.g.second-talker = 'priority'", &[0, 1, 2], |_| ()), 3);
    }

    #[test]
    fn talkers_who_cannot_hear_each_other_or_may_both_talk_are_none() {
        assert_eq!(complaints("", &[0, 2], |world| world.partition(&[&[2]])), 0);
        assert_eq!(complaints("", &[0, 2], |world| world.crash(1)), 0);
        assert_eq!(complaints("", &[0, 2], |world| world.set_air(Air::lossy(0.9))), 0);
        assert_eq!(complaints("users.b.relay = false", &[0, 2], |_| ()), 0);
        assert_eq!(complaints("groups.g.second-talker = 'priority'", &[0, 2], |_| ()), 0);
    }
}
