//! The credentials of the fleet's handsets, the revocations, and how often to ask for more.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::Signed;
use crate::base::ids::{DeviceId, GroupId, UserId};
use crate::base::time::{Time, ms, secs};
use crate::profile::{Credential, Member, Profile, Trust};

const ASK_AGAIN: Duration = ms(40);
/// A credential that does not come after the first few requests is requested this often.
const ASK_SLOWLY: Duration = secs(2);
const QUICK_ASKS: u8 = 10;
/// All requests together are limited to one in this time, with a burst of up to `ASK_AHEAD`. An
/// unknown sender has not been authenticated, and may be invented.
const ASK_EVERY: Duration = ms(100);
const ASK_AHEAD: Duration = secs(4);

#[derive(Clone)]
struct Known {
    member: Arc<Member>,
    signed: Signed<Credential>,
    answer_from: Time,
}

#[derive(Clone)]
pub(crate) struct Directory {
    trust: Trust,
    known: BoundedMap<DeviceId, Known, 8192>,
    revoked: BTreeSet<DeviceId>,
    asked: BoundedMap<DeviceId, (Time, u8), 256>,
    asked_until: Time,
}

impl Directory {
    pub(crate) fn new(trust: Trust) -> Directory {
        Directory {
            trust,
            known: BoundedMap::default(),
            revoked: BTreeSet::new(),
            asked: BoundedMap::default(),
            asked_until: Time::ZERO,
        }
    }

    pub(crate) fn trust(&self) -> &Trust {
        &self.trust
    }

    /// Takes a profile's revocations and credentials, which were checked when it was installed.
    pub(crate) fn adopt(&mut self, profile: &Profile) {
        self.revoked.extend(&profile.config.revoked);
        self.known.retain(|device, _| !self.revoked.contains(device));
        for signed in profile.peers.iter().chain([&profile.credential]) {
            self.learn_trusted(signed);
        }
    }

    /// Takes a credential that came inside something that the authority signed.
    pub(crate) fn learn_trusted(&mut self, signed: &Signed<Credential>) {
        if let Some(credential) = signed.unverified().filter(|new| self.is_news(new)) {
            self.insert(self.trust.readmit(credential), signed);
        }
    }

    /// Verifies a credential from the air, and returns whether it was new.
    pub(crate) fn learn(&mut self, signed: &Signed<Credential>) -> bool {
        let is_news = signed.unverified().is_some_and(|credential| self.is_news(&credential));
        let member = if is_news { self.trust.admit(signed) } else { None };
        member.map(|member| self.insert(member, signed)).is_some()
    }

    fn insert(&mut self, member: Member, signed: &Signed<Credential>) {
        let device = member.device;
        self.asked.remove(&device);
        let known =
            Known { member: Arc::new(member), signed: signed.clone(), answer_from: Time::ZERO };
        self.known.insert(device, known);
    }

    fn is_news(&self, credential: &Credential) -> bool {
        let device = credential.keys.device();
        !self.is_revoked(device)
            && self.get(device).is_none_or(|old| old.serial() < credential.serial)
    }

    pub(crate) fn get(&self, device: DeviceId) -> Option<&Arc<Member>> {
        self.known.get(&device).map(|known| &known.member)
    }

    /// The number of handsets whose credentials are known.
    pub(crate) fn len(&self) -> usize {
        self.known.len()
    }

    pub(crate) fn signed(&self, device: DeviceId) -> Option<Signed<Credential>> {
        self.known.get(&device).map(|known| known.signed.clone())
    }

    pub(crate) fn is_revoked(&self, device: DeviceId) -> bool {
        self.revoked.contains(&device)
    }

    pub(crate) fn handsets_of(&self, user: UserId) -> Vec<DeviceId> {
        self.all().filter(|member| member.user.id == user).map(|member| member.device).collect()
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Member> {
        self.known.values().map(|known| &*known.member)
    }

    pub(crate) fn members(&self, group: GroupId) -> impl Iterator<Item = &Member> {
        self.all().filter(move |member| member.is_in(group))
    }

    /// Whether it is time to ask for this handset's credential.
    pub(crate) fn should_ask(&mut self, device: DeviceId, now: Time) -> bool {
        if self.is_revoked(device) {
            return false;
        }
        let (next, asks) = self.asked.get_or_insert_with(device, || (now, 0));
        let due = now >= *next && self.asked_until < now + ASK_AHEAD;
        if due {
            self.asked_until = self.asked_until.max(now) + ASK_EVERY;
            *asks = asks.saturating_add(1);
            *next = now + if *asks < QUICK_ASKS { ASK_AGAIN } else { ASK_SLOWLY };
        }
        due
    }

    /// The number of recent senders whose credentials are still to come.
    pub(crate) fn strangers(&self, now: Time) -> usize {
        self.asked.values().filter(|(next, _)| now < *next + ASK_SLOWLY).count()
    }

    pub(crate) fn is_slow_to_learn(&self, device: DeviceId) -> bool {
        self.asked.get(&device).is_some_and(|(_, asks)| *asks >= QUICK_ASKS)
    }

    /// Whether to answer a request for this credential. One answer serves all who ask at about the
    /// same time.
    pub(crate) fn should_answer(&mut self, device: DeviceId, now: Time) -> bool {
        let known = self.known.get_mut(&device).filter(|known| now >= known.answer_from);
        known.map(|known| known.answer_from = now + ASK_AGAIN / 2).is_some()
    }
}
