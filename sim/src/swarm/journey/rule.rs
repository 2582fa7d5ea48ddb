//! The rule: an alert that is not cancelled reaches every entitled handset to which a path existed
//! over time, and a cancelled one never comes back.
//!
//! Who is entitled follows from the fleet file, and the paths follow from the topology. Of the
//! handsets, the rule sees only what their users see.

use std::collections::BTreeSet;

use talkaround_protocol::Time;
use talkaround_protocol::api::{AlertInfo, CallType, Command, Event};
use talkaround_provisioning::Fleet;

use super::draw::User;
use crate::World;
use crate::swarm::Violation;
use crate::swarm::draw::Action;

/// The newest alert of one sender, while nobody has cancelled it.
struct Standing {
    raised: Time,
    /// One for the alert as it was raised, and one for each time that it was seen to have widened.
    spreads: Vec<Spread>,
    /// The users who may have silenced the alert, and those who may have had it forgotten.
    dismissed_by: BTreeSet<usize>,
    forgotten_by: BTreeSet<usize>,
}

struct Spread {
    entitled: BTreeSet<usize>,
    /// The handsets to which a path has existed since those users became entitled.
    reached: BTreeSet<usize>,
}

impl Spread {
    fn starting_at(sender: usize, entitled: impl Iterator<Item = usize>) -> Spread {
        Spread { entitled: entitled.collect(), reached: BTreeSet::from([sender]) }
    }

    fn follow_links(&mut self, world: &World) {
        for carrier in self.reached.clone().into_iter().filter(|who| world.is_on(*who)) {
            let hops = world.hops_from(carrier);
            self.reached.extend((0..hops.len()).filter(|who| hops[*who].is_some()));
        }
    }
}

#[derive(Default)]
struct Sender {
    standing: Option<Standing>,
    presses: usize,
    /// The sender has cancelled, which ends all of their alerts so far.
    has_cancelled: bool,
}

pub(super) struct Rule<'a> {
    users: &'a [User],
    senders: Vec<Sender>,
}

fn is_from(alert: &AlertInfo, sender: usize) -> bool {
    *alert.handset_of.as_ref().unwrap_or(&alert.user) == format!("u{sender}")
}

impl<'a> Rule<'a> {
    pub(super) fn new(users: &'a [User]) -> Rule<'a> {
        Rule { users, senders: users.iter().map(|_| Sender::default()).collect() }
    }

    /// Carries out an action, and notes what it means for the alerts.
    pub(super) fn act(&mut self, world: &mut World, action: Action, fleet: &Fleet) {
        let Action::Command(who, command) = action else {
            return action.apply(world, || fleet.clone());
        };
        let logged = world.log().len();
        let was_in_emergency = world.status(who).is_some_and(|status| status.emergency.is_some());
        let is_done = world.command(who, command.clone()).is_ok();
        let raised = world.log()[logged..].iter().find_map(|record| match &record.event {
            Event::AlertRaised(alert) => Some(alert.group.clone()),
            _ => None,
        });
        match command {
            _ if let Some(group) = raised => self.raise(world, who, &command, group),
            Command::CancelAlert { user } if is_done => {
                let sender = user.and_then(|user| world.find(&user)).unwrap_or(who);
                self.senders[sender].standing = None;
                self.senders[sender].has_cancelled |= sender == who && was_in_emergency;
            }
            Command::DismissAlerts { user: None } => self.note_dismissal(who, None, true),
            Command::DismissAlerts { user: Some(user) } | Command::AnswerAlert { user } => {
                self.note_dismissal(who, world.find(&user), false)
            }
            Command::ForgetAlert { user } => self.note_dismissal(who, world.find(&user), true),
            _ => {}
        }
    }

    fn raise(&mut self, world: &World, who: usize, command: &Command, group: Option<String>) {
        let sender = &self.users[who];
        let addressed = match command {
            Command::Call { user, .. } => world.find(user),
            // The press may have gone to an emergency private call, and the alert with it.
            Command::Press { call_type: CallType::Emergency, .. } => None,
            _ => sender.alert_user,
        };
        let is_entitled = |other: &usize| {
            let user = &self.users[*other];
            Some(*other) == addressed
                || user.is_dispatcher && sender.alerts_dispatchers
                || group.as_ref().is_some_and(|group| user.groups.contains(group))
        };
        let standing = Standing {
            raised: world.now(),
            spreads: vec![Spread::starting_at(who, (0..self.users.len()).filter(is_entitled))],
            dismissed_by: BTreeSet::new(),
            forgotten_by: BTreeSet::new(),
        };
        let presses = self.senders[who].presses + 1;
        self.senders[who] = Sender { standing: Some(standing), presses, has_cancelled: false };
    }

    /// With no `sender`, the user has dismissed everyone's alerts.
    fn note_dismissal(&mut self, who: usize, sender: Option<usize>, forgets: bool) {
        for (index, standing) in self.standing() {
            if sender.is_none_or(|sender| sender == index) {
                standing.dismissed_by.insert(who);
                standing.forgotten_by.extend(forgets.then_some(who));
            }
        }
    }

    fn standing(&mut self) -> impl Iterator<Item = (usize, &mut Standing)> {
        let senders = self.senders.iter_mut().enumerate();
        senders.filter_map(|(who, sender)| Some((who, sender.standing.as_mut()?)))
    }

    fn is_undelivered(world: &mut World, sender: usize) -> bool {
        let own = world.status(sender).and_then(|status| status.emergency);
        own.is_some_and(|own| own.alert && own.acknowledged_by.is_empty())
    }

    pub(super) fn has_undelivered_alert(&mut self, world: &mut World) -> bool {
        self.standing().any(|(sender, _)| Rule::is_undelivered(world, sender))
    }

    /// Called once every sender who is switched on has had the time to widen its alert fully.
    pub(super) fn widen_undelivered_alerts(&mut self, world: &mut World) {
        let users = self.users;
        for (sender, standing) in self.standing() {
            if users[sender].widen_to == "fleet" && Rule::is_undelivered(world, sender) {
                standing.spreads.push(Spread::starting_at(sender, 0..users.len()));
            }
        }
    }

    /// Called once the present links have lasted long enough to count as paths.
    pub(super) fn check_delivery(&mut self, world: &mut World) -> Result<(), Violation> {
        for (sender, standing) in self.standing() {
            let mut due = BTreeSet::new();
            for spread in &mut standing.spreads {
                spread.follow_links(world);
                due.extend(spread.reached.intersection(&spread.entitled));
            }
            due.remove(&sender);
            for who in due {
                standing.check_shown(world, sender, who)?;
            }
            if world.status(sender).is_some_and(|status| status.emergency.is_none()) {
                return Err(Violation(format!(
                    "the alert of u{sender} ended, though nobody cancelled it"
                )));
            }
        }
        Ok(())
    }

    /// Called once everyone has met everyone.
    pub(super) fn check_cancelled_are_gone(&self, world: &mut World) -> Result<(), Violation> {
        for (sender, state) in self.senders.iter().enumerate() {
            for who in 0..world.size() {
                let shown = world.status(who).map(|status| status.alerts).unwrap_or_default();
                if state.has_cancelled && shown.iter().any(|shown| is_from(&shown.alert, sender)) {
                    return Err(Violation(format!(
                        "u{who} still shows the cancelled alert of u{sender}"
                    )));
                }
                // After several presses, a later alert may rightly follow a cancellation.
                if state.presses == 1 && came_back(world, sender, who) {
                    return Err(Violation(format!(
                        "the cancelled alert of u{sender} came back to u{who}"
                    )));
                }
            }
        }
        Ok(())
    }
}

fn came_back(world: &World, sender: usize, who: usize) -> bool {
    let events = world.log().iter().filter(|record| record.who == who).map(|record| &record.event);
    let is_cancellation = |event: &&Event| matches!(event, Event::AlertCancelled { alert, .. } if is_from(alert, sender));
    let mut since = events.skip_while(|event| !is_cancellation(event));
    since.any(|event| matches!(event, Event::Alert(alert) if is_from(alert, sender)))
}

impl Standing {
    fn check_shown(&self, world: &mut World, sender: usize, who: usize) -> Result<(), Violation> {
        let Some(status) = world.status(who).filter(|status| status.user.is_some()) else {
            return Ok(());
        };
        let was_told = world.log().iter().any(|record| {
            let is_alert = matches!(&record.event, Event::Alert(alert) if is_from(alert, sender));
            is_alert && record.who == who && record.at >= self.raised
        });
        let shown: Vec<_> =
            status.alerts.iter().filter(|shown| is_from(&shown.alert, sender)).collect();
        let fault = if self.forgotten_by.contains(&who) {
            return Ok(());
        } else if !was_told {
            "was never told of"
        } else if shown.is_empty() {
            "no longer shows"
        } else if shown.iter().all(|shown| shown.dismissed) && !self.dismissed_by.contains(&who) {
            "has silenced, unasked,"
        } else {
            return Ok(());
        };
        Err(Violation(format!("u{who} {fault} the alert of u{sender}")))
    }
}
