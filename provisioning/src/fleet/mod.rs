//! A fleet file, read and checked.

mod check;
mod comments;
mod editor;
mod file;
mod groups;
mod settings;
mod users;
mod warnings;
mod wifi;

use std::collections::BTreeMap;
use std::path::Path;

use talkaround_config::{ConfigError, Source};
use talkaround_protocol::profile::{Timers, Wifi};
use talkaround_store::Error;

use self::check::Checker;
pub(crate) use self::check::{MAX_NAME_OCTETS, is_name_letter, name_problem, text_problem};
pub(crate) use self::editor::{Editor, Setting, setting_problem};
use self::file::FleetFile;
pub(crate) use self::groups::GroupPlan;
pub(crate) use self::settings::NetworkPlan;
pub(crate) use self::users::UserPlan;
pub(crate) use self::warnings::is_a_letter_apart;

const VERSION: u32 = 1;
/// The most handsets of a fleet. A handset can hold up to 8,192 credentials.
pub(crate) const MAX_USERS: usize = 8000;
pub(crate) const MAX_HANDSETS_OF_A_USER: u8 = 8;
pub(crate) const MAX_GROUPS: usize = 2000;

/// The checked contents of a fleet file.
#[derive(Clone, Debug)]
pub struct Fleet {
    pub(crate) domain: String,
    pub(crate) network: NetworkPlan,
    pub(crate) wifi: Wifi,
    pub(crate) statuses: Vec<String>,
    pub(crate) timers: Timers,
    pub(crate) record_speech: bool,
    pub(crate) audit_octets: u64,
    pub(crate) groups: BTreeMap<String, GroupPlan>,
    pub(crate) users: BTreeMap<String, UserPlan>,
    /// The file as it was written, which an issue keeps to show later changes against.
    pub(crate) text: String,
    doubts: Vec<String>,
}

impl Fleet {
    /// Reads and checks a fleet file.
    pub fn read(path: &Path) -> Result<Fleet, Error> {
        Ok(Fleet::parse(&Source::read(path)?)?)
    }

    /// Checks the text of a fleet file.
    pub fn parse(source: &Source) -> Result<Fleet, ConfigError> {
        let file: FleetFile = source.parse_versioned_toml(VERSION)?;
        let check = Checker { source, file: &file };
        let Some(organization) = &file.organization else {
            return Err(source
                .mistake(0..0, "the fleet has no `organization`")
                .advise("begin the file with: organization = \"Your name\""));
        };
        let organization = check.text(organization, "organization")?;
        check.names(file.groups.keys(), "group", MAX_GROUPS)?;
        check.names(file.users.keys(), "user", MAX_USERS)?;
        let groups = file
            .groups
            .iter()
            .map(|(name, table)| Ok((name.get_ref().clone(), check.group(name, table)?)));
        let users = file.users.iter().map(|(name, table)| {
            Ok((name.get_ref().clone(), check.user(name, table, &organization)?))
        });
        let fleet = Fleet {
            domain: check.domain(&organization)?,
            network: check.network()?,
            wifi: check.wifi()?,
            statuses: check.statuses()?,
            timers: check.timers()?,
            record_speech: file.audit.record_speech,
            audit_octets: check
                .number::<u64>(&file.audit.max_megabytes, 1..=1_000_000)?
                .unwrap_or(256)
                * 1_000_000,
            groups: groups.collect::<Result<_, ConfigError>>()?,
            users: users.collect::<Result<_, ConfigError>>()?,
            text: source.text.clone(),
            doubts: check.doubts(),
        };
        check.areas()?;
        Ok(fleet)
    }

    /// The plan that a file's `[defaults]` give to a user with no settings of their own.
    pub(crate) fn newcomer(source: &Source) -> Result<UserPlan, ConfigError> {
        let mut file: FleetFile = source.parse_versioned_toml(VERSION)?;
        file.min_alias_length = 0;
        let organization = file.organization.as_ref().map_or("", |it| it.get_ref().trim());
        let name = toml::Spanned::new(0..0, "newcomer".to_owned());
        Checker { source, file: &file }.user(&name, &Default::default(), organization)
    }

    /// The names of the users.
    pub fn users(&self) -> impl Iterator<Item = &str> {
        self.users.keys().map(String::as_str)
    }

    /// Each user's alias, by their name.
    pub fn user_aliases(&self) -> BTreeMap<String, String> {
        self.users.iter().map(|(name, user)| (name.clone(), user.alias.clone())).collect()
    }

    /// Each group's alias, by its name.
    pub fn group_aliases(&self) -> BTreeMap<String, String> {
        self.groups.iter().map(|(name, group)| (name.clone(), group.alias().to_owned())).collect()
    }

    /// The members of each group.
    pub(crate) fn members(&self) -> BTreeMap<&str, Vec<&str>> {
        let mut members: BTreeMap<&str, Vec<&str>> =
            self.groups.keys().map(|group| (group.as_str(), Vec::new())).collect();
        for (user, plan) in &self.users {
            plan.groups.iter().for_each(|group| members.entry(group).or_default().push(user));
        }
        members
    }

    /// The number of handsets of all users together.
    pub fn handsets(&self) -> usize {
        self.users.values().map(|user| usize::from(user.handsets)).sum()
    }
}
