//! The `[groups]` of a fleet file.

use std::time::Duration;

use talkaround_config::ConfigDuration;
use talkaround_protocol::MAX_QUEUE_DEPTH;
use talkaround_protocol::crypto::Secret;
use talkaround_protocol::profile::{AckConditions, AckPolicy, Group, Keys};

use super::check::{Checked, Checker};
use super::file::{AcknowledgeTable, GroupTable, Name};

const SECOND: Duration = Duration::from_secs(1);
const MAX_OWNERS: usize = 16;

/// A group as the fleet file has it: everything but its keys.
#[derive(Clone, Debug)]
pub(crate) struct GroupPlan(Group);

impl GroupPlan {
    pub(crate) fn alias(&self) -> &str {
        &self.0.alias
    }

    pub(crate) fn with(&self, keys: Keys, affiliated_at_start: bool) -> Group {
        Group { keys, affiliated_at_start, ..self.0.clone() }
    }
}

impl Checker<'_> {
    pub(super) fn group(self, name: &Name, table: &GroupTable) -> Checked<GroupPlan> {
        let depth = self.number(&table.queue_depth, 1..=MAX_QUEUE_DEPTH.into())?.unwrap_or(8);
        let no_key = Secret::from_slice(&[0; 32]).expect("a secret has 32 octets");
        Ok(GroupPlan(Group {
            name: name.get_ref().clone(),
            alias: self.text(table.alias.as_ref().unwrap_or(name), "alias")?,
            keys: Keys { current: no_key, previous: None, overlap_below_serial: 0 },
            priority: self.number(&table.priority, 0..=255)?.unwrap_or(0),
            queue_depth: if table.queueing.unwrap_or(true) { depth } else { 0 },
            talk_limit: self
                .span(&table.talk_limit, SECOND / 2)?
                .map_or(30 * SECOND, |span| span.0),
            hang_time: self.span(&table.hang_time, SECOND / 2)?.map_or(600 * SECOND, |span| span.0),
            second_talker: table.second_talker,
            emergency_timeout: self
                .span(&table.emergency_timeout, SECOND)?
                .and_then(ConfigDuration::finite),
            peril_timeout: self
                .span(&table.imminent_peril_timeout, SECOND)?
                .and_then(ConfigDuration::finite),
            acknowledge: self.acknowledgement(name, &table.acknowledge)?,
            owners: self.list(&table.owners, MAX_OWNERS, |owner| self.member(owner, name))?,
            affiliated_at_start: true,
        }))
    }

    fn member(self, user: &Name, group: &Name) -> Checked<String> {
        let name = self.user_name(user)?;
        let groups = self.file.users[user].groups.as_ref().or(self.file.defaults.groups.as_ref());
        if !groups.is_some_and(|groups| groups.contains(group)) {
            return Err(self
                .mistake(user, format!("`{user}` is not a member of `{group}`"))
                .advise("add the group to their `groups`"));
        }
        Ok(name)
    }

    fn acknowledgement(self, group: &Name, table: &AcknowledgeTable) -> Checked<AckPolicy> {
        let conditions = AckConditions {
            minimum: self.number(&table.minimum, 0..=2000)?.unwrap_or(0),
            minimum_by: table.minimum_by,
            required: self.list(&table.required, AckConditions::MAX_REQUIRED, |user| {
                self.member(user, group)
            })?,
            required_by: table.required_by,
            area: table.area.as_ref().map(|area| self.area(area)).transpose()?,
            area_by: table.area_by,
            timeout: self
                .span(&table.timeout, Duration::ZERO)?
                .unwrap_or(ConfigDuration(3 * SECOND))
                .finite(),
            on_timeout: table.on_timeout,
        };
        let long_burst =
            self.span(&table.long_burst, Duration::ZERO)?.map_or(20 * SECOND, |span| span.0);
        Ok(AckPolicy {
            conditions,
            answer: table.answer,
            recheck: table.recheck.clone(),
            long_burst,
        })
    }
}
