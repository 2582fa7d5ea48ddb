//! Makes one issue: an update for each handset, from the fleet file and the ledger.

use std::collections::{BTreeMap, BTreeSet};

use rand::CryptoRng;
use talkaround_protocol::crypto::{PublicKeys, Secret, Signed, SigningKey};
use talkaround_protocol::profile::{
    Addendum, AuditPolicy, Credential, Keys, Pin, Profile, ProfileConfig, ProfileUpdate, Right,
    UpdateAction, UserSettings,
};
use talkaround_protocol::{DeviceId, NameTag};
use talkaround_store::Error;

use super::ledger::Ledger;
use crate::fleet::{Fleet, MAX_USERS, UserPlan};

/// A bundle carries the credentials and updates of this many other handsets, those of its own
/// groups first. Without a limit, the bundles of a fleet would grow with the square of its size.
pub(super) const MOST_CARRIED: usize = 256;
/// The list of revoked handsets is limited, because it is in every update, which must stay small
/// enough to spread.
const MAX_REVOKED: usize = 8000;

pub(super) struct Member<'a> {
    /// The user's name, with `+2` and so on for their further handsets.
    pub name: String,
    pub plan: &'a UserPlan,
    pub user: &'a str,
    /// The handset's secret, unless the handset made its own.
    pub secret: Option<Secret>,
    keys: PublicKeys,
}

pub(super) struct Issue<'a> {
    fleet: &'a Fleet,
    master: &'a Secret,
    pub signer: SigningKey,
    pub serial: u32,
    pub unix_s: u64,
    pub members: Vec<Member<'a>>,
    pub credentials: Vec<Signed<Credential>>,
    by_group: BTreeMap<&'a str, Vec<usize>>,
    group_keys: BTreeMap<&'a str, Keys>,
    fleet_keys: Keys,
    location_secret: Secret,
    revoked: Vec<DeviceId>,
    pub changed_groups: Vec<String>,
}

pub(super) fn handset_name(user: &str, number: u8) -> String {
    if number == 1 { user.to_owned() } else { format!("{user}+{number}") }
}

pub(super) fn handset_secret(master: &Secret, name: &str, generation: u32) -> Secret {
    master.derive(&format!("handset {name} {generation}"))
}

pub(super) fn audit_secret(master: &Secret) -> Secret {
    master.derive("audit")
}

/// Gives each handset of the fleet its identity, and revokes those that the fleet no longer has.
fn enrol<'a>(
    fleet: &'a Fleet,
    master: &Secret,
    ledger: &mut Ledger,
) -> Result<Vec<Member<'a>>, Error> {
    let mut owners: BTreeMap<DeviceId, String> =
        ledger.revoked.iter().map(|gone| (gone.device, String::new())).collect();
    owners.extend(
        ledger.handsets.iter().filter_map(|(name, record)| Some((record.device?, name.clone()))),
    );
    let mut members = Vec::new();
    for (user, plan) in &fleet.users {
        for number in 1..=plan.handsets {
            let name = handset_name(user, number);
            let own_key = if number == 1 { plan.public_key } else { None };
            while !ledger.handsets.entry(name.clone()).or_default().barred {
                let record = ledger.handsets.entry(name.clone()).or_default();
                let derived = handset_secret(master, &name, record.generation);
                let keys = own_key.unwrap_or_else(|| derived.public_keys());
                let taken = owners.get(&keys.device()).is_some_and(|owner| *owner != name);
                if taken && own_key.is_some() {
                    let cause =
                        format!("the public key of {user} was revoked, or is another handset's");
                    return Err(Error::refused(
                        cause,
                        "make a new one on the handset with `talkaround keygen`",
                    ));
                } else if record.device.is_some_and(|old| old != keys.device()) {
                    owners.extend(record.device.map(|old| (old, String::new())));
                    ledger.revoke(&name);
                } else if taken {
                    record.generation += 1;
                } else {
                    if record.device.replace(keys.device()).is_none() {
                        record.since = Some(ledger.serial + 1);
                    }
                    record.user = user.clone();
                    owners.insert(keys.device(), name.clone());
                    members.push(Member {
                        name,
                        plan,
                        user,
                        secret: own_key.is_none().then_some(derived),
                        keys,
                    });
                    break;
                }
            }
        }
    }
    let listed: BTreeSet<&String> = members.iter().map(|member| &member.name).collect();
    for name in
        ledger.handsets.keys().filter(|name| !listed.contains(name)).cloned().collect::<Vec<_>>()
    {
        ledger.revoke(&name);
    }
    if members.len() > MAX_USERS || ledger.revoked.len() > MAX_REVOKED {
        let cause = format!(
            "an authority can have at most {MAX_USERS} handsets, and {MAX_REVOKED} revoked ones"
        );
        return Err(Error::refused(cause, "start another authority for the rest"));
    }
    Ok(members)
}

impl<'a> Issue<'a> {
    pub(super) fn new(
        fleet: &'a Fleet,
        master: &'a Secret,
        ledger: &mut Ledger,
        unix_s: u64,
    ) -> Result<Issue<'a>, Error> {
        let members = enrol(fleet, master, ledger)?;
        ledger.serial += 1;
        let (serial, spent_below) = (ledger.serial, ledger.spent_below);
        let mut by_group: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        for (index, member) in members.iter().enumerate() {
            member
                .plan
                .groups
                .iter()
                .for_each(|group| by_group.entry(group).or_default().push(index));
        }
        let mut group_keys = BTreeMap::new();
        let mut changed_groups = Vec::new();
        for name in fleet.groups.keys() {
            let holders = by_group
                .get(name.as_str())
                .into_iter()
                .flatten()
                .map(|index| members[*index].keys.device());
            let record = ledger.groups.entry(name.clone()).or_default();
            let has_changed = record.give_to(holders.collect(), serial, spent_below);
            changed_groups.extend(has_changed.then(|| name.clone()));
            group_keys.insert(name.as_str(), record.keys(master, &format!("group {name}")));
        }
        let holders = |wanted: &dyn Fn(&UserPlan) -> bool| {
            members
                .iter()
                .filter(|member| wanted(member.plan))
                .map(|member| member.keys.device())
                .collect()
        };
        ledger.fleet_key.give_to(holders(&|_| true), serial, spent_below);
        ledger.location_key.give_to(holders(&sees_locations), serial, spent_below);
        let signer = master.derive("authority").signing_key();
        Ok(Issue {
            credentials: members
                .iter()
                .map(|member| Signed::new(&credential(fleet, member, serial), &signer))
                .collect(),
            fleet_keys: ledger.fleet_key.keys(master, "fleet"),
            location_secret: ledger.location_key.keys(master, "location").current,
            revoked: ledger.revoked.iter().map(|gone| gone.device).collect(),
            fleet,
            master,
            signer,
            serial,
            unix_s,
            members,
            by_group,
            group_keys,
            changed_groups,
        })
    }

    pub(super) fn config(&self, member: &Member<'_>) -> ProfileConfig {
        let fleet = self.fleet;
        let plan = member.plan;
        let group = |name: &String| {
            fleet.groups[name]
                .with(self.group_keys[name.as_str()].clone(), plan.affiliated.contains(name))
        };
        let pin = plan.pin.as_ref().map(|(pin, attempts)| {
            Pin::new(pin, self.master.derive(&format!("pin {}", member.name)), *attempts)
        });
        ProfileConfig {
            issued_unix_s: self.unix_s,
            link_key: self.master.derive("link"),
            fleet_keys: self.fleet_keys.clone(),
            location_key: self.location_secret.sealing_key(),
            location_secret: sees_locations(plan).then(|| self.location_secret.clone()),
            groups: plan.groups.iter().map(group).collect(),
            user: UserSettings { pin, ..plan.settings.clone() },
            timers: fleet.timers.clone(),
            network: fleet.network.under(&self.signer.verifying_key()),
            audit: AuditPolicy {
                key: audit_secret(self.master).sealing_key(),
                record_speech: fleet.record_speech,
                max_octets: fleet.audit_octets,
            },
            revoked: self.revoked.clone(),
            addendum: Addendum {
                wifi: Some(fleet.wifi.clone()),
                statuses: Some(fleet.statuses.clone()),
            },
        }
    }

    pub(super) fn update(
        &self,
        index: usize,
        rng: &mut impl CryptoRng,
    ) -> Result<Signed<ProfileUpdate>, Error> {
        let member = &self.members[index];
        let unusable = || {
            Error::refused(
                format!("the public key of {} is unusable", member.user),
                "make a new one with `talkaround keygen`",
            )
        };
        let sealed = self.config(member).seal(&member.keys.sealing, rng).ok_or_else(unusable)?;
        let action = UpdateAction::Adopt { credential: self.credentials[index].clone(), sealed };
        Ok(Signed::new(
            &ProfileUpdate { serial: self.serial, to: member.keys.device(), action },
            &self.signer,
        ))
    }

    pub(super) fn erasures(&self, ledger: &Ledger) -> Vec<Signed<ProfileUpdate>> {
        let erasure = |to| {
            Signed::new(
                &ProfileUpdate { serial: self.serial, to, action: UpdateAction::Erase },
                &self.signer,
            )
        };
        ledger
            .revoked
            .iter()
            .rev()
            .filter(|gone| gone.erase)
            .take(MOST_CARRIED)
            .map(|gone| erasure(gone.device))
            .collect()
    }

    /// The other handsets that one member's bundle carries, those of its own groups first.
    pub(super) fn colleagues(&self, index: usize) -> BTreeSet<usize> {
        let mates =
            self.members[index].plan.groups.iter().flat_map(|group| &self.by_group[group.as_str()]);
        let mut colleagues = BTreeSet::new();
        for other in mates.copied().chain(0..self.members.len()).filter(|other| *other != index) {
            if colleagues.insert(other) && colleagues.len() == MOST_CARRIED {
                break;
            }
        }
        colleagues
    }

    /// What installing this member's bundle would give, without the bundle.
    pub(super) fn profile(&self, index: usize) -> Option<Profile> {
        let member = &self.members[index];
        Some(Profile {
            authority: self.signer.verifying_key(),
            secret: member.secret.clone()?,
            credential: self.credentials[index].clone(),
            config: self.config(member),
            peers: self
                .colleagues(index)
                .into_iter()
                .map(|other| self.credentials[other].clone())
                .collect(),
        })
    }
}

fn sees_locations(plan: &UserPlan) -> bool {
    plan.rights.list().contains(&Right::SeeRestrictedLocations)
}

fn credential(fleet: &Fleet, member: &Member<'_>, serial: u32) -> Credential {
    let plan = member.plan.clone();
    let tags = |names: &Vec<String>| names.iter().map(|name| NameTag::of(name)).collect();
    Credential {
        serial,
        keys: member.keys,
        user: member.user.to_owned(),
        domain: fleet.domain.clone(),
        groups: tags(&plan.groups),
        callees: plan.callees.as_ref().map(tags),
        alias: plan.alias,
        organization: plan.organization,
        participant_type: plan.participant_type,
        priority: plan.priority,
        raised_priority: plan.raised_priority,
        rights: plan.rights,
    }
}
