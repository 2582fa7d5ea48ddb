//! What a state machine may read of the layers below it.

use super::floor_timers::FloorTimers;
use super::link_stats::LinkStats;
use super::peers::{CROWD, Peers};
use crate::api::Location;
use crate::api::UNKNOWN_AGE_S;
use crate::base::time::Time;
use crate::env::calendar::{Age, Moment};
use crate::env::effects::Effects;
use crate::env::local::Local;
use crate::link::Link;
use crate::link::directory::Directory;
use crate::link::keyring::Keyring;
use crate::location::own::OwnPosition;
use crate::profile::Timers;
use crate::profile::Visibility;
use crate::wire::ext::location::LocationReport;
use crate::wire::monp::UnixTime;

/// What the mesh may read of the layers below it.
#[derive(Clone, Copy)]
pub(crate) struct Ground<'a> {
    pub now: Time,
    pub local: &'a Local,
    pub link: &'a Link,
    pub position: &'a OwnPosition,
}

impl<'a> Ground<'a> {
    pub(super) fn keyring(self) -> &'a Keyring {
        &self.link.sender.keyring
    }
}

/// The handset builds a view for each call into a state machine.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub now: Time,
    pub local: &'a Local,
    pub directory: &'a Directory,
    pub position: &'a OwnPosition,
    pub peers: &'a Peers,
    pub link: &'a LinkStats,
    pub floor_timers: &'a FloorTimers,
}

impl<'a> View<'a> {
    /// The timers of the profile. The floor's adaptive ones are in `floor_timers`.
    pub(crate) fn timers(self) -> &'a Timers {
        &self.local.profile.config.timers
    }

    pub(crate) fn clock_ms(self) -> u64 {
        self.local.clock_ms(self.now)
    }

    pub(crate) fn age(self, moment: Moment) -> Age {
        self.local.calendar.age(self.now, moment)
    }

    /// The moment of something that has this age now, which may be unknown.
    pub(crate) fn moment(self, age_s: u32) -> Moment {
        self.local.calendar.moment(self.now, age_s)
    }

    /// Takes another handset's word for an age if that knows more: if we do not know it, or if it is
    /// greater, since each handset on the way rounds it down.
    pub(crate) fn correct(self, moment: &mut Moment, age_s: u32) {
        let own = self.age(*moment);
        if age_s != UNKNOWN_AGE_S && (!own.is_known || age_s > own.seconds()) {
            *moment = self.moment(age_s);
        }
    }

    pub(crate) fn unix_s(self) -> Option<u64> {
        self.local.unix_s(self.now)
    }

    /// The value for the standard's time fields. No decision of ours depends on it.
    pub(crate) fn unix_time(self) -> UnixTime {
        UnixTime(self.unix_s().unwrap_or(0))
    }

    /// The user's floor priority, which duty hours or their position may raise.
    pub(crate) fn own_priority(self) -> u8 {
        self.local.member.priority_at(self.position.point(), self.unix_s())
    }

    pub(crate) fn own_location(self) -> Option<Location> {
        self.position.shown(self.now, self.local, self.local.location_visibility())
    }

    pub(crate) fn location_report(self, fx: &mut Effects) -> Option<LocationReport> {
        self.position.report(self.now, self.local, fx, self.local.location_visibility())
    }

    /// The position in the user's alert, which they cannot withhold themselves.
    pub(crate) fn alert_location(self) -> Option<Location> {
        let visibility = self.local.alert_visibility();
        self.position
            .shown(self.now, self.local, visibility)
            .filter(|_| visibility != Visibility::Nobody)
    }

    pub(crate) fn alert_location_report(self, fx: &mut Effects) -> Option<LocationReport> {
        self.position.report(self.now, self.local, fx, self.local.alert_visibility())
    }

    /// Whether to spend spare airtime on copies that the lists call needless. A link at the edge of
    /// range is listed like any other, and so is one that has just broken.
    pub(crate) fn is_generous(self) -> bool {
        let is_needed = || self.link.has_emergency_nearby || !self.peers.is_together(self.now);
        self.link.has_room && !self.is_in_crowd() && is_needed()
    }

    /// Whether this handset, or any neighbour of it, has many neighbours.
    pub(crate) fn is_in_crowd(self) -> bool {
        self.peers.has_crowded_neighbour
            || self.peers.neighbours.len() + self.directory.strangers(self.now) > CROWD
    }
}
