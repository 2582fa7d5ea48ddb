//! A fleet file, read and checked.

mod check;
mod file;
mod groups;
mod settings;
mod users;
mod wifi;

use std::collections::BTreeMap;
use std::path::Path;

use talkaround_protocol::profile::{Timers, Wifi};

use self::check::Checker;
pub(crate) use self::check::name_problem;
use self::file::FleetFile;
pub(crate) use self::groups::GroupPlan;
pub(crate) use self::settings::NetworkPlan;
pub(crate) use self::users::{UserPlan, encode_public_key};
use crate::Error;
use crate::text::{ConfigError, Source};

const VERSION: u32 = 1;
/// The most handsets of a fleet. A handset can hold up to 8,192 credentials.
pub(crate) const MAX_USERS: usize = 8000;
const MAX_GROUPS: usize = 2000;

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
        };
        check.areas()?;
        Ok(fleet)
    }

    /// The names of the users.
    pub fn users(&self) -> impl Iterator<Item = &str> {
        self.users.keys().map(String::as_str)
    }

    /// The number of handsets of all users together.
    pub fn handsets(&self) -> usize {
        self.users.values().map(|user| usize::from(user.handsets)).sum()
    }
}
