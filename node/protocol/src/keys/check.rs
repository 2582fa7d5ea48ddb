//! Notices that this handset's keys differ from those of the handsets around it.
//!
//! That is normal for a moment after a new issue, until the update arrives over the air. If it
//! lasts, this handset has been revoked, has left a group, or has missed an update, and its user
//! would otherwise talk to nobody without knowing.

use std::time::Duration;

use crate::api::Subject;
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{DeviceId, GroupId, KeyTag};
use crate::base::time::{Time, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::link::keyring::Keyring;
use crate::mesh::view::View;
use crate::wire::frame::Scope;

/// An update from a neighbour has usually arrived by this time.
const LASTING_AFTER: Duration = secs(4);
/// A difference is remembered for this long after the other handset was last heard.
const KEPT_FOR: Duration = secs(600);
const LOOK_EVERY: Duration = secs(1);

#[derive(Clone)]
struct Difference {
    /// The fleet, or the group whose key differs.
    scope: Scope,
    user: String,
    /// The issue of the other handset's profile.
    serial: u32,
    since: Time,
    heard: Time,
}

impl Difference {
    fn has_lasted(&self, now: Time) -> bool {
        now - self.since >= LASTING_AFTER
    }
}

#[derive(Clone, Default)]
pub(crate) struct KeyCheck {
    differences: BoundedMap<DeviceId, Difference, 256>,
    look_at: Time,
    /// The warning that stands.
    warning: Option<String>,
    /// An issue that this handset has refused, because it lacks a revocation.
    refused_serial: Option<u32>,
}

/// Another handset, as its frame's header and credential give it.
pub(crate) struct Other<'a> {
    pub device: DeviceId,
    pub user: &'a str,
    pub serial: u32,
}

impl KeyCheck {
    /// A neighbour's hello is under a fleet key that this handset lacks.
    pub(crate) fn handle_unreadable_hello(&mut self, other: &Other<'_>, now: Time) {
        self.record(other, Scope::Fleet, now);
    }

    /// A hello could be read. `announced` is the key under which its sender talks in a group.
    pub(crate) fn handle_hello(
        &mut self,
        view: View<'_>,
        keyring: &Keyring,
        other: &Other<'_>,
        announced: Option<(GroupId, KeyTag)>,
    ) {
        let differs = |(group, theirs): &(GroupId, KeyTag)| {
            let scope = Scope::Group(*group);
            let Some(ours) = keyring.sending_tag(scope, view.peers.oldest_serial(scope)) else {
                return false;
            };
            // We keep the key before ours to hear those who are behind, but they lack ours.
            let is_behind = ours != *theirs && other.serial < view.local.member.serial();
            // An authority that has forgotten an issue gives out an old key under a new number.
            is_behind || keyring.is_withdrawn(scope, *theirs) || !keyring.opens(scope, *theirs)
        };
        match announced.filter(differs) {
            Some((group, _)) => self.record(other, Scope::Group(group), view.now),
            None => _ = self.differences.remove(&other.device),
        }
    }

    fn record(&mut self, other: &Other<'_>, scope: Scope, now: Time) {
        let since = self.differences.get(&other.device).map_or(now, |known| known.since);
        let user = other.user.to_owned();
        let serial = other.serial;
        self.differences
            .insert(other.device, Difference { scope, user, serial, since, heard: now });
    }

    pub(crate) fn handle_forgetful_issue(&mut self, serial: u32) {
        self.refused_serial = Some(serial);
    }

    /// This handset has a new profile, so every comparison begins anew.
    pub(crate) fn reset(&mut self) {
        self.differences = BoundedMap::default();
        self.refused_serial = None;
        self.look_at = Time::ZERO;
    }

    /// Whether that handset's last hello showed another key than ours.
    pub(crate) fn has_other_keys(&self, other: DeviceId) -> bool {
        self.differences.get(&other).is_some()
    }

    /// Whether that handset and this one have been unable to hear each other in the group.
    pub(crate) fn differs(&self, other: DeviceId, group: GroupId, now: Time) -> bool {
        self.differences.get(&other).is_some_and(|difference| {
            difference.has_lasted(now)
                && [Scope::Fleet, Scope::Group(group)].contains(&difference.scope)
        })
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        if view.now < self.next_deadline() {
            return;
        }
        self.look_at = view.now + LOOK_EVERY;
        self.differences.retain(|other, difference| {
            view.now - difference.heard < KEPT_FOR && !view.directory.is_revoked(*other)
        });
        let worst =
            self.differences.values().find(|difference| self.is_ours_to_mend(view, difference));
        let refusal = self.refused_serial.map(refusal_message);
        let is_news = self.warning.is_none() || refusal.is_some() && refusal != self.warning;
        match (refusal.or(worst.map(|difference| message(view, difference))), &self.warning) {
            (Some(message), _) if is_news => {
                self.warning = Some(message.clone());
                fx.warn(Subject::Keys, message);
                fx.play_tone(Tone::WrongKeys);
            }
            (None, Some(_)) => {
                self.warning = None;
                fx.end_warning(Subject::Keys);
            }
            _ => {}
        }
    }

    /// A handset that is behind warns its own user. We warn too only if nobody shares our key.
    fn is_ours_to_mend(&self, view: View<'_>, difference: &Difference) -> bool {
        let is_lone = || {
            let members = view.peers.all().filter(|peer| match difference.scope {
                Scope::Group(group) => peer.in_reach && peer.member.is_in(group),
                _ => peer.in_reach,
            });
            let mut members = members.map(|peer| peer.member.device).peekable();
            members.peek().is_some() && members.all(|other| self.differences.get(&other).is_some())
        };
        difference.has_lasted(view.now)
            && (difference.serial >= view.local.member.serial() || is_lone())
    }

    pub(crate) fn next_deadline(&self) -> Time {
        if self.differences.is_empty() && self.warning.is_none() && self.refused_serial.is_none() {
            Time::NEVER
        } else {
            self.look_at
        }
    }
}

fn refusal_message(serial: u32) -> String {
    format!(
        "issue {serial} would let a revoked handset back in, so this handset keeps its keys. Some \
         may not hear you until the administrator runs `provision catch-up` and issues again"
    )
}

fn message(view: View<'_>, difference: &Difference) -> String {
    let Difference { scope, user, serial, .. } = difference;
    let group = if let Scope::Group(group) = *scope { view.local.group(group) } else { None };
    let is_newer = *serial > view.local.member.serial();
    match group {
        None if is_newer => format!(
            "this handset may have been revoked: {user} has newer keys, and no update has come. \
             Others may not hear you, even in an emergency"
        ),
        Some(group) if is_newer => format!(
            "{user} has a newer key for {}, and no update has come. You do not hear them there",
            group.name
        ),
        None => format!("your keys differ from those of {user}, so you do not hear each other"),
        Some(group) => format!(
            "your key for {} differs from that of {user}, so they do not hear you there",
            group.name
        ),
    }
}
