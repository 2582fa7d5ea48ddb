//! Alerts, the user's emergency state, and emergencies of groups.

pub(crate) mod alerts;
pub(crate) mod cancellations;
pub(crate) mod declaration;
pub(crate) mod group_state;
pub(crate) mod own;
mod sealing;
#[cfg(test)]
mod tests;

use crate::base::time::secs;
use std::time::Duration;

use self::alerts::Alerts;
use self::cancellations::Cancellations;
use self::declaration::declarations;
use self::own::OwnAlert;
use crate::api::{AlertInfo, Location};
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::Member;
use crate::wire::message::Incoming;

/// An alert's position is signed, stored and told anew once its sender has moved this far.
const MOVED_M: f64 = 10.0;

/// An alert that no person has answered for this long widens, and its sender is told.
const ANSWER_WITHIN: Duration = secs(20);

/// An alert as a user is told of it, as far as that is the same for its sender and for others.
fn describe(
    sender: &Member,
    group: Option<&str>,
    temporary: bool,
    location: Option<Location>,
) -> AlertInfo {
    let alias = if temporary {
        format!("Someone with the handset of {}", sender.alias())
    } else {
        sender.alias()
    };
    let user = shown_user(sender, temporary);
    AlertInfo {
        user_id: sender.uri_of(&user),
        user,
        alias,
        organization: sender.organization(),
        group: group.map(str::to_owned),
        group_id: group.map(|group| sender.uri_of(group)),
        location,
        handset_of: temporary.then(|| sender.name()),
        ..AlertInfo::default()
    }
}

/// The name under which an alert is shown. With nobody signed in, it is a temporary user's.
fn shown_user(sender: &Member, temporary: bool) -> String {
    if temporary { format!("temporary-{:?}", sender.device) } else { sender.name() }
}

/// The emergency layer's state, apart from each group's, which its talkgroup holds.
#[derive(Clone, Default)]
pub(crate) struct Emergencies {
    pub own: OwnAlert,
    pub alerts: Alerts,
    pub cancellations: Cancellations,
}

impl Emergencies {
    /// Whether the user is in the emergency state.
    pub(crate) fn is_active(&self) -> bool {
        self.own.in_emergency()
    }

    pub(crate) fn handle_frame(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        for (signed, declaration, _) in declarations(frame) {
            self.cancellations.learn(view, fx, signed, &declaration);
        }
        self.alerts.handle_frame(view, fx, frame, &mut self.cancellations);
        self.own.handle_frame(view, fx, frame);
    }
}
