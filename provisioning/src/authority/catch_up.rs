//! Brings an authority that was restored from an old backup level with its fleet.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use talkaround_config::{Source, listed};
use talkaround_protocol::NameTag;
use talkaround_protocol::profile::Right;
use talkaround_store::Error;
use talkaround_store::files::{self, PRIVATE};
use talkaround_store::keys::encode_public_key;
use toml_edit::{Array, Value};

use super::evidence::{Evidence, Sighting};
use super::issue::{MOST_CARRIED, handset_name};
use super::ledger::{Ledger, Revoked, channel_of};
use super::{Authority, Unlocked};
use crate::fleet::{Editor, Fleet, Setting, UserPlan};

/// What an authority has learnt from its fleet.
#[derive(Debug, Default)]
pub struct CaughtUp {
    /// The number of the newest issue that the authority now knows of.
    pub serial: u32,
    /// Whether the fleet had anything that the authority lacked.
    pub was_behind: bool,
    /// The revocations that were found, and the changes that were made to the fleet file.
    pub changes: Vec<String>,
    /// What the administrator must check by hand.
    pub notes: Vec<String>,
}

impl Authority {
    /// Lets a restored authority issue again, on the word of its administrator that nothing was
    /// issued after the backup.
    pub fn confirm_newest(&self) -> Result<(), Error> {
        let mut ledger = self.ledger()?;
        ledger.may_be_behind = false;
        self.save(&mut ledger)
    }

    /// Learns the later issues from bundles or from handsets' state folders.
    pub fn catch_up(
        &self,
        key: &Unlocked,
        sources: &[impl AsRef<Path>],
    ) -> Result<CaughtUp, Error> {
        let mut ledger = self.ledger()?;
        let source = Source::read(&self.fleet_path())?;
        let fleet = Fleet::parse(&source)?;
        let mut evidence = Evidence::gather(sources, key, &ledger)?;
        if evidence.configs().next().is_none() {
            return Err(Error::refused(
                "these files do not show the newest revocations, because only their handsets can open them",
                "give the state folder of a handset that is in use",
            ));
        }
        let known: BTreeSet<_> = ledger.revoked.iter().map(|gone| gone.device).collect();
        evidence.handsets.retain(|it| !known.contains(&it.credential.keys.device()));
        let mut outcome =
            CaughtUp { was_behind: is_behind(&ledger, &evidence, key), ..CaughtUp::default() };
        if outcome.was_behind {
            outcome.changes = learn_handsets(&mut ledger, &evidence);
            learn_keys(&mut ledger, &evidence, key);
            let (text, changes) = learn_members(&source, &fleet, &evidence)?;
            outcome.changes.extend(changes);
            outcome.notes = what_remains(&text, &evidence, &mut ledger);
            // The fleet file is saved first, so that after a crash the ledger is still behind and
            // all of this is done again.
            files::replace(&self.fleet_path(), text.text.as_bytes(), PRIVATE)?;
        } else if evidence.serial < ledger.serial {
            return Err(Error::refused(
                format!(
                    "these files are of issue {}, and the authority already knows issue {}",
                    evidence.serial, ledger.serial
                ),
                "give the newest bundle, or the state folder of a handset that has it",
            ));
        }
        ledger.may_be_behind = false;
        outcome.serial = ledger.serial;
        self.save(&mut ledger).map(|()| outcome)
    }
}

/// The number alone does not tell, because a restored authority may have used it again.
fn is_behind(ledger: &Ledger, evidence: &Evidence, key: &Unlocked) -> bool {
    let issued: BTreeSet<_> = ledger.handsets.values().filter_map(|it| it.device).collect();
    let revoked: BTreeSet<_> = ledger.revoked.iter().map(|gone| gone.device).collect();
    let has_other_keys = || {
        let mut learnt = ledger.clone();
        learn_generations(&mut learnt, evidence, key);
        learnt.fleet_key != ledger.fleet_key || learnt.groups != ledger.groups
    };
    evidence.serial > ledger.serial
        || !evidence.revoked.is_subset(&revoked)
        || evidence.handsets.iter().any(|it| !issued.contains(&it.credential.keys.device()))
        || evidence.serial == ledger.serial && has_other_keys()
}

/// Takes over the revocations and the handsets, and returns a line for each new revocation.
fn learn_handsets(ledger: &mut Ledger, evidence: &Evidence) -> Vec<String> {
    let is_revoked = |device: Option<_>| device.is_some_and(|it| evidence.revoked.contains(&it));
    let gone = ledger.handsets.iter().filter(|(_, record)| is_revoked(record.device));
    let gone: Vec<String> = gone.map(|(name, _)| name.clone()).collect();
    for name in &gone {
        ledger.revoke(name);
        ledger.handsets.entry(name.clone()).or_default().barred = true;
    }
    let known: BTreeSet<_> = ledger.revoked.iter().map(|gone| gone.device).collect();
    let strangers: Vec<_> = evidence.revoked.difference(&known).copied().collect();
    let stranger = |device| Revoked { handset: String::new(), device, erase: false };
    ledger.revoked.extend(strangers.iter().copied().map(stranger));
    ledger.revoked.iter_mut().for_each(|gone| gone.erase |= evidence.erased.contains(&gone.device));
    for Sighting { credential, derived, .. } in &evidence.handsets {
        let name = handset_name(&credential.user, derived.map_or(1, |(number, _)| number));
        let device = Some(credential.keys.device());
        if ledger.handsets.get(&name).is_some_and(|record| record.device != device) {
            ledger.revoke(&name);
        }
        let record = ledger.handsets.entry(name).or_default();
        record.user.clone_from(&credential.user);
        record.generation = derived.map_or(record.generation, |(_, generation)| generation);
        record.device = device;
        record.barred = false;
    }
    let line = |name: &String| {
        if ledger.handsets[name].barred {
            format!("- {name} was revoked, and gets no new bundle")
        } else {
            format!("- an earlier handset of {name} was revoked and replaced")
        }
    };
    let count = strangers.len();
    let of_strangers = (count > 0).then(|| format!("- later handsets that were revoked: {count}"));
    gone.iter().map(line).chain(of_strangers).collect()
}

fn learn_generations(ledger: &mut Ledger, evidence: &Evidence, key: &Unlocked) {
    let mut groups = BTreeMap::new();
    for config in evidence.configs() {
        groups.extend(config.groups.iter().map(|group| (&group.name, &group.keys.current)));
    }
    for (name, current) in groups {
        let record = ledger.groups.entry(name.clone()).or_default();
        record.learn(&key.0, &format!("group {name}"), current, evidence.serial);
    }
    if let Some(config) = evidence.configs().next() {
        ledger.fleet_key.learn(&key.0, "fleet", &config.fleet_keys.current, evidence.serial);
    }
}

fn learn_keys(ledger: &mut Ledger, evidence: &Evidence, key: &Unlocked) {
    learn_generations(ledger, evidence, key);
    if let Some(config) = evidence.configs().next() {
        ledger.channel = Some(channel_of(&config.network));
        ledger.frequency_mhz = config.addendum.wifi.as_ref().map(|wifi| wifi.frequency_mhz);
        ledger.issued_unix_s = Some(config.issued_unix_s);
    }
    ledger.serial = ledger.serial.max(evidence.serial);
    ledger.spent_below = ledger.serial.saturating_add(1);
}

/// Gives the fleet file's users the groups and rights that their handsets have. Without that, the
/// next issue would revoke each later member, and let back in whoever had left a group.
fn learn_members(
    source: &Source,
    fleet: &Fleet,
    evidence: &Evidence,
) -> Result<(Source, Vec<String>), Error> {
    let mut editor = Editor::open(source)?;
    let mut groups: BTreeMap<NameTag, &str> =
        fleet.groups.keys().map(|name| (NameTag::of(name), name.as_str())).collect();
    let configs = evidence.handsets.iter().filter_map(|sighting| sighting.config.as_ref());
    for group in configs.rev().flat_map(|config| &config.groups) {
        if groups.insert(NameTag::of(&group.name), &group.name).is_none() {
            editor.add_group(&group.name, Some(&group.alias));
        }
    }
    let mut by_user: BTreeMap<&str, Vec<&Sighting>> = BTreeMap::new();
    for sighting in &evidence.handsets {
        by_user.entry(&sighting.credential.user).or_default().push(sighting);
    }
    let newcomer = Fleet::newcomer(source)?;
    for (user, handsets) in by_user {
        let plan = fleet.users.get(user);
        let settings = differences(&handsets, plan.unwrap_or(&newcomer), &groups);
        editor.set_user(user, settings);
    }
    Ok(editor.finish())
}

/// The settings in which a user's handsets differ from their plan. The newest handset is last.
fn differences(
    handsets: &[&Sighting],
    plan: &UserPlan,
    groups: &BTreeMap<NameTag, &str>,
) -> Vec<Setting> {
    let Some(Sighting { credential, .. }) = handsets.last() else { return Vec::new() };
    let names: Vec<&str> =
        credential.groups.iter().filter_map(|tag| groups.get(tag).copied()).collect();
    let highest = handsets.iter().filter_map(|it| Some(it.derived?.0)).max().unwrap_or(1);
    let own_key = handsets.iter().rfind(|it| it.derived.is_none()).map(|it| it.credential.keys);
    let rights = |is_held: bool| {
        let rights = Right::ALL.into_iter().filter(|right| credential.may(*right) == is_held);
        Value::Array(rights.map(|right| right.to_string()).collect())
    };
    let has_other_rights = credential.rights.list() != plan.rights.list();
    let text = |key, theirs: &String, ours: &String| (theirs != ours, key, Value::from(theirs));
    let settings = [
        text("alias", &credential.alias, &plan.alias),
        (credential.priority != plan.priority, "priority", i64::from(credential.priority).into()),
        (names != plan.groups, "groups", names.iter().copied().collect::<Array>().into()),
        text("organization", &credential.organization, &plan.organization),
        text("participant-type", &credential.participant_type, &plan.participant_type),
        (has_other_rights, "rights", rights(true)),
        (has_other_rights, "without", rights(false)),
        (highest > plan.handsets, "handsets", i64::from(highest).into()),
    ];
    let public_key = own_key.filter(|key| Some(*key) != plan.public_key);
    let public_key = public_key.map(|key| ("public-key", encode_public_key(&key).into()));
    let differing = settings.into_iter().filter(|(differs, ..)| *differs);
    differing.map(|(_, key, value)| (key, value)).chain(public_key).collect()
}

/// Says what could not be learnt, and notes in the ledger whose PINs are lost.
fn what_remains(source: &Source, evidence: &Evidence, ledger: &mut Ledger) -> Vec<String> {
    let fleet = match Fleet::parse(source) {
        Ok(fleet) => fleet,
        Err(mistake) => return vec![format!("correct this before you issue: {mistake}")],
    };
    let mut lost_pins = BTreeSet::new();
    let mut lost_groups = BTreeSet::new();
    for Sighting { credential, config, .. } in &evidence.handsets {
        let Some(plan) = fleet.users.get(&credential.user) else { continue };
        let has_pin = config.as_ref().is_some_and(|config| config.user.pin.is_some());
        lost_pins.extend((has_pin && plan.pin.is_none()).then_some(&credential.user));
        lost_groups
            .extend((plan.groups.len() < credential.groups.len()).then_some(&credential.user));
    }
    ledger.lost_pins.extend(lost_pins.iter().copied().cloned());
    let mut notes = Vec::new();
    for (users, what) in [(lost_pins, "a PIN"), (lost_groups, "a group")] {
        let users: Vec<_> = users.into_iter().collect();
        if !users.is_empty() {
            notes.push(format!(
                "these users have {what} that cannot be read back, so enter it again: {}",
                listed(&users)
            ));
        }
    }
    if evidence.handsets.len() > MOST_CARRIED {
        notes.push(format!(
            "one bundle shows at most {MOST_CARRIED} other handsets; for a larger fleet, catch up from \
             fleet.update too"
        ));
    }
    notes.push(
        "all other settings in fleet.toml are as they were in the backup; make any later change \
         to them again"
            .to_owned(),
    );
    notes
}
