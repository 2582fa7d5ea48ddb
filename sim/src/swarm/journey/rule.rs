//! The rule: an alert that is not cancelled is sounded to every entitled person to whom a path existed
//! over time, and its words can be played there. While nobody has answered it, that is everyone. A
//! cancelled alert never comes back.
//!
//! Who is entitled follows from the fleet file, and the paths follow from the topology. Of the
//! handsets, the rule sees only what their users see.

use std::collections::BTreeSet;
use std::time::Duration;

use talkaround_device::{Port, Purpose};
use talkaround_protocol::api::{
    AlertInfo, CallTarget, CallType, Command, Event, FloorState, HeardBurst,
};
use talkaround_protocol::{Time, Tone};
use talkaround_provisioning::Fleet;

use super::draw::{Step, User, call};
use crate::swarm::Violation;
use crate::swarm::draw::Action;
use crate::{World, ms, secs};

/// An unanswered alert is for the whole fleet by this time, even at a carrier who has lost a few
/// seconds of its age.
pub(super) const WIDENED_WITHIN: Duration = secs(27);
const MAYDAY_LASTS: Duration = ms(1500);
/// A mayday that had the floor for all that time has at least this many seconds of words.
const LEAST_WORDS_S: f32 = 0.5;

/// The newest alert of one sender, while nobody has cancelled it.
struct Standing {
    raised: Time,
    /// Those whom the alert is for before it widens.
    entitled: BTreeSet<usize>,
    spread: Spread,
    /// The spread of the first words of this emergency.
    words: Option<Spread>,
    answered_by: BTreeSet<usize>,
    /// The users who may have silenced the alert, and those who may have had it forgotten.
    dismissed_by: BTreeSet<usize>,
    forgotten_by: BTreeSet<usize>,
}

/// The handsets to which a path has existed from a sender.
struct Spread(BTreeSet<usize>);

impl Spread {
    fn follow_links(&mut self, world: &World) {
        for carrier in self.0.clone().into_iter().filter(|who| world.is_on(*who)) {
            let hops = world.hops_from(carrier);
            self.0.extend((0..hops.len()).filter(|who| hops[*who].is_some()));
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
    /// Everyone is in range of everyone, and so knows who else needs help.
    pub have_all_met: bool,
    has_changed_keys: bool,
}

fn is_from(alert: &AlertInfo, sender: usize) -> bool {
    *alert.handset_of.as_ref().unwrap_or(&alert.user) == format!("u{sender}")
}

impl<'a> Rule<'a> {
    pub(super) fn new(users: &'a [User]) -> Rule<'a> {
        Rule {
            users,
            senders: users.iter().map(|_| Sender::default()).collect(),
            have_all_met: false,
            has_changed_keys: false,
        }
    }

    /// Carries out a step, and notes what it means for the alerts.
    pub(super) fn act(&mut self, world: &mut World, step: Step, fleet: &Fleet) {
        let logged = world.log().len();
        match step {
            Step::Action(Action::Command(who, command)) => self.command(world, who, command),
            Step::Action(action) => {
                self.has_changed_keys |= matches!(action, Action::Rotate(_));
                action.apply(world, || fleet.clone())
            }
            Step::Mayday(who) => self.call_mayday(world, who),
            Step::CutCall([caller, callee], cut) => {
                let commands = [
                    (caller, call(callee, false)),
                    (callee, Command::PRESS),
                    (callee, Command::Release),
                ];
                let [calling, press, release] = commands.map(|(who, it)| Action::Command(who, it));
                for action in [calling, cut, press, release] {
                    self.act(world, Step::Action(action), fleet);
                    world.run_for(ms(300));
                }
            }
            Step::GroupButton(who) => {
                for is_down in [true, false] {
                    world.set_button(who, Purpose::Group, is_down);
                    world.run_for(ms(50));
                }
                if world.node(who).equipment.has_no_screen {
                    self.note_dismissal(who, None, false);
                }
            }
        }
        for record in &world.log()[logged..] {
            if let Event::AlertAnswerSent { user } = &record.event {
                let sender = world.find(user);
                let meant =
                    self.standing().filter(|(index, _)| sender.is_none_or(|it| it == *index));
                meant.for_each(|(_, standing)| _ = standing.answered_by.insert(record.who));
            }
        }
    }

    fn call_mayday(&mut self, world: &mut World, who: usize) {
        _ = world.command(who, Command::Release);
        world.run_for(ms(100));
        self.command(world, who, Command::Press { call_type: CallType::Emergency, group: None });
        let mut has_floor = true;
        for _ in 0..2 {
            world.run_for(MAYDAY_LASTS / 2);
            has_floor &= world.status(who).is_some_and(|status| {
                status.floor.state == FloorState::Granted
                    && !matches!(status.target, Some(CallTarget::User(_)))
            });
            has_floor &= world.works(who, Port::Microphone);
        }
        _ = world.command(who, Command::Release);
        world.run_for(secs(1));
        if let Some(standing) = self.senders[who].standing.as_mut().filter(|_| has_floor) {
            standing.words.get_or_insert(Spread(BTreeSet::from([who])));
        }
    }

    fn command(&mut self, world: &mut World, who: usize, command: Command) {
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
            Command::DismissAlerts { user: Some(user) }
            | Command::AnswerAlert { user }
            | Command::TalkTo { user: Some(user) } => {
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
            entitled: (0..self.users.len()).filter(is_entitled).collect(),
            spread: Spread(BTreeSet::from([who])),
            words: self.senders[who].standing.take().and_then(|earlier| earlier.words),
            answered_by: BTreeSet::new(),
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

    pub(super) fn has_open_alert(&mut self) -> bool {
        self.standing().any(|(_, standing)| standing.answered_by.is_empty())
    }

    pub(super) fn has_words(&mut self) -> bool {
        self.standing().any(|(_, standing)| standing.words.is_some())
    }

    /// Called once the links and the speakers have been as they are `since` long enough ago to count
    /// as paths.
    pub(super) fn check_delivery(
        &mut self,
        world: &mut World,
        since: Time,
    ) -> Result<(), Violation> {
        let (users, have_all_met, has_changed_keys) =
            (self.users, self.have_all_met, self.has_changed_keys);
        let casualties: BTreeSet<_> =
            self.standing().map(|(who, _)| who).filter(|_| have_all_met).collect();
        for (sender, standing) in self.standing() {
            standing.spread.follow_links(world);
            standing.words.iter_mut().for_each(|words| words.follow_links(world));
            let may_widen = users[sender].widen_to == "fleet";
            let is_for_all = may_widen
                && standing.answered_by.is_subset(&casualties)
                && since - standing.raised >= WIDENED_WITHIN;
            let is_due =
                |who: &&usize| **who != sender && (is_for_all || standing.entitled.contains(who));
            for &who in standing.spread.0.iter().filter(is_due) {
                standing.check_sounded(world, sender, who)?;
                // A key that is sealed to a group may be lost with two changes of the group's key.
                let has_words = standing.words.as_ref().is_some_and(|words| words.0.contains(&who));
                standing.check_shown(
                    world,
                    sender,
                    who,
                    has_words && (may_widen || !has_changed_keys),
                )?;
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
    /// A handset sounds whether or not anyone is signed in.
    fn check_sounded(&self, world: &World, sender: usize, who: usize) -> Result<(), Violation> {
        let has_sounded = |(at, tone): &(Time, Tone)| *tone == Tone::Alert && *at >= self.raised;
        let must_sound = world.is_on(who)
            && world.works(who, Port::Speaker)
            && !self.dismissed_by.contains(&who);
        if must_sound && !world.node(who).tones.iter().any(has_sounded) {
            return Err(Violation(format!("u{who} never sounded the alert of u{sender}")));
        }
        Ok(())
    }

    fn check_shown(
        &self,
        world: &mut World,
        sender: usize,
        who: usize,
        has_words: bool,
    ) -> Result<(), Violation> {
        let Some(status) = world.status(who).filter(|status| status.user.is_some()) else {
            return Ok(());
        };
        let was_told = world.log().iter().any(|record| {
            let is_alert = matches!(&record.event, Event::Alert(alert) if is_from(alert, sender));
            is_alert && record.who == who && record.at >= self.raised
        });
        let shown: Vec<_> =
            status.alerts.iter().filter(|shown| is_from(&shown.alert, sender)).collect();
        let is_their_words = |burst: &HeardBurst| {
            burst.length_s >= LEAST_WORDS_S
                && shown.iter().any(|shown| shown.words == Some(burst.id))
        };
        let fault = if self.forgotten_by.contains(&who) {
            return Ok(());
        } else if !was_told {
            "was never told of"
        } else if shown.is_empty() {
            "no longer shows"
        } else if shown.iter().all(|shown| shown.dismissed) && !self.dismissed_by.contains(&who) {
            "has silenced, unasked,"
        } else if has_words && !status.heard.iter().any(is_their_words) {
            "cannot play the words of"
        } else {
            return Ok(());
        };
        Err(Violation(format!("u{who} {fault} the alert of u{sender}")))
    }
}
