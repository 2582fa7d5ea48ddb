//! Whom an alert is for. They are shown it, hear its mayday, and can talk with its sender.

use std::sync::Arc;
use std::time::Duration;

use super::{Alert, Alerts};
use crate::api::{AlertInfo, CommandError};
use crate::base::crypto::Secret;
use crate::base::ids::DeviceId;
use crate::base::time::secs;
use crate::emergency::ANSWER_WITHIN;
use crate::emergency::sealing::open_key;
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::{Member, WidenTo};
use crate::wire::ext::alert::Audience;

/// A fix that is older than this may no longer say where its user is.
const FRESH_FIX_S: u32 = 60;
/// How fast a user with an old fix is assumed to have moved towards an alert.
const WALKING_M_S: f64 = 2.0;
/// A carrier gives an answer this long to follow its alert, before it takes that to be unanswered.
const ANSWER_FOLLOWS_WITHIN: Duration = secs(3);

/// An alert in whose call this handset takes part.
pub(crate) struct CallOffer<'a> {
    pub sender: &'a Arc<Member>,
    pub info: AlertInfo,
    pub key: &'a Secret,
    pub audience: &'a Audience,
    pub is_own: bool,
}

impl Alert {
    /// Widens an unanswered alert as its sender would, who may be dead or out of reach.
    pub(super) fn widen_if_overdue(&mut self, view: View<'_>, fx: &mut Effects) {
        let Some(record) = &self.record else { return };
        let age = secs(view.age(self.raised).seconds().into());
        let has_waited = view.now - self.held_since >= ANSWER_FOLLOWS_WITHIN;
        if self.is_own || !has_waited || age < ANSWER_WITHIN + ANSWER_FOLLOWS_WITHIN {
            return;
        }
        let before = self.audience.clone();
        self.audience.extend(&Audience {
            groups: record.content.key.iter().filter_map(|key| key.widens_to).collect(),
            is_whole_fleet: self.sender.alert_reach().widen_to == WidenTo::Fleet,
            ..Audience::default()
        });
        if self.audience != before {
            fx.save_state();
        }
    }

    /// Opens the alert and shows it, if it is for the user of the profile in use. They need not be
    /// signed in.
    pub(super) fn show_if_entitled(&mut self, view: View<'_>, fx: &mut Effects) {
        if self.is_own {
            return;
        }
        let is_for_us =
            self.shown.is_some() || self.audience.includes(&view.local.member, &self.sender);
        // Only the position can say whether an alert is near.
        if is_for_us || self.audience.nearby_m.is_some() {
            self.open_key(view);
            self.read_recorded_position(view);
        }
        if self.shown.is_none() && (is_for_us || self.is_near(view)) {
            self.show(view.now);
            fx.save_state();
        }
    }

    fn open_key(&mut self, view: View<'_>) {
        let serial = Some(view.local.member.serial());
        if self.key.is_none()
            && let Some(record) = &mut self.record
            && std::mem::replace(&mut record.key_tried_under, serial) != serial
        {
            self.key = record.content.key.as_ref().and_then(|shared| open_key(view, shared));
        }
    }

    /// Whether this user may be within the alert's radius. In doubt they are.
    fn is_near(&self, view: View<'_>) -> bool {
        let Some(radius_m) = self.audience.nearby_m else { return false };
        let own = view.position.point().zip(view.own_location());
        let Some((theirs, (here, own))) = self.position.as_ref().zip(own) else {
            return self.was_in_direct_range;
        };
        let ages_s = [own.age_s, view.age(theirs.taken).seconds()];
        let stale_s: f64 =
            ages_s.iter().map(|age| f64::from(age.saturating_sub(FRESH_FIX_S))).sum();
        let farthest_m = f64::from(radius_m) + stale_s * WALKING_M_S;
        theirs.fix.point.distance_m(here) <= farthest_m || stale_s > 0.0 && self.was_in_direct_range
    }

    /// Whether this user takes part in the alert's call.
    pub(super) fn has_call(&self, view: View<'_>) -> bool {
        self.key.is_some()
            && (self.is_own || self.is_on_display(view))
            && !view.directory.is_revoked(self.sender.device)
    }
}

impl Alerts {
    /// The alerts in whose calls this user takes part: their own, and then the most lately heard.
    pub(crate) fn call_offers<'a>(&'a self, view: View<'_>) -> Vec<CallOffer<'a>> {
        let mut alerts: Vec<_> = self.table.values().filter(|alert| alert.has_call(view)).collect();
        alerts.sort_by_key(|alert| (!alert.is_own, view.age(alert.heard).seconds()));
        let offer = |alert: &'a Alert| {
            let Alert { sender, audience, is_own, key, .. } = alert;
            let info = alert.info(view);
            Some(CallOffer { sender, info, key: key.as_ref()?, audience, is_own: *is_own })
        };
        alerts.into_iter().filter_map(offer).collect()
    }

    /// The handset whose alert a command means by `user`, if that alert has a call.
    pub(crate) fn casualty(&self, view: View<'_>, user: &str) -> Result<DeviceId, CommandError> {
        let alerts =
            self.alert_ids_of(view, user)?.into_iter().filter_map(|id| self.table.get(&id));
        let newest = alerts
            .filter(|alert| alert.has_call(view))
            .min_by_key(|it| view.age(it.heard).seconds());
        newest.map(|alert| alert.sender.device).ok_or(CommandError::Unfit(
            "this handset lacks the key of that alert's call; answer it, and call or talk in a group",
        ))
    }
}
