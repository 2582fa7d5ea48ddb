//! A group's owner changes its conditions for acknowledged call set-up.

use std::time::Duration;

use super::talkgroup::Talkgroup;
use crate::api::{AckSettings, CommandError, Timeout};
use crate::emergency::group_state::may_set_conditions;
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::AckConditions;

impl Talkgroup {
    /// A setting that is left out keeps its value.
    pub(crate) fn set_acknowledgement(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        settings: AckSettings,
    ) -> Result<(), CommandError> {
        if !may_set_conditions(view, &view.local.member, &self.group) {
            return Err(CommandError::NotAnOwner(settings.group));
        }
        let is_member = |user: &&String| {
            view.directory.members(self.id).any(|member| member.user == view.local.user_named(user))
        };
        if let Some(stranger) = settings.required.iter().flatten().find(|user| !is_member(user)) {
            return Err(CommandError::UnknownUser(stranger.clone()));
        }
        let old = self.emergency.conditions(&self.group);
        let timeout = match settings.timeout_s {
            None => old.timeout,
            Some(Timeout::Infinite) => None,
            Some(Timeout::Seconds(seconds)) => {
                let bad =
                    CommandError::Unfit("the timeout must be a number of seconds, or \"infinite\"");
                Some(Duration::try_from_secs_f64(seconds).map_err(|_| bad)?)
            }
        };
        let conditions = AckConditions {
            minimum: settings.minimum.unwrap_or(old.minimum),
            required: settings.required.unwrap_or(old.required),
            on_timeout: settings.on_timeout.unwrap_or(old.on_timeout),
            timeout,
            ..old
        };
        if conditions.required.len() > AckConditions::MAX_REQUIRED {
            return Err(CommandError::Unfit("at most 16 users can be required"));
        }
        self.emergency.set_conditions(view, fx, &self.group, conditions);
        Ok(())
    }
}
