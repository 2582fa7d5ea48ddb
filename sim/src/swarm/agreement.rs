//! What the handsets must agree on once the air is good, judged by what their users see.

use std::collections::BTreeSet;

use talkaround_device::Lamps;
use talkaround_protocol::api::{
    CallTarget, Event, FloorState, GroupStatus, PrivateCallState, Status,
};
use talkaround_protocol::profile::{Group, SecondTalker};

use super::Violation;
use super::cast::{Cast, group_name, user_name};
use crate::World;

/// One handset that has not been revoked, as its user sees it.
struct Seen {
    who: usize,
    name: String,
    status: Status,
}

fn ensure(holds: bool, what: impl FnOnce() -> String) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(Violation(what())) }
}

/// Looks at the handsets that have not been revoked, which must all have the same issue.
fn look(world: &mut World, cast: &Cast) -> Result<Vec<Seen>, Violation> {
    let see = |who| {
        let name = user_name(who);
        let status = world.status(who).ok_or_else(|| Violation(format!("{name} did not start")))?;
        Ok(Seen { who, name, status })
    };
    let all = cast.trusted().into_iter().map(see).collect::<Result<Vec<_>, _>>()?;
    let first = &all[0];
    for Seen { name, status, .. } in &all {
        ensure(status.serial == first.status.serial, || {
            let theirs = first.status.serial;
            format!("{name} has issue {}, and {} has {theirs}", status.serial, first.name)
        })?;
    }
    Ok(all)
}

/// The views of a group that its affiliated members have. Nothing is relayed to anyone else.
fn members<'a>(all: &'a [Seen], group: &str) -> Vec<(&'a Seen, &'a GroupStatus)> {
    let view = |seen: &'a Seen| {
        let view = seen.status.groups.iter().find(|view| view.group == group && view.affiliated)?;
        seen.status.user.is_some().then_some((seen, view))
    };
    all.iter().filter_map(view).collect()
}

/// Checks that each group has one talker and one queue, with the buttons as the faults left them.
pub(super) fn while_held(world: &mut World, cast: &Cast) -> Result<(), Violation> {
    let unanswered = (0..world.size()).find(|who| world.state.checker.awaits_answer(*who));
    unanswered.map_or(Ok(()), |who| Err(Violation(format!("{} has no answer", user_name(who)))))?;
    let all = look(world, cast)?;
    let profiles = all.iter().flat_map(|seen| &world.node(seen.who).setup.profiles);
    let groups: Vec<_> = profiles.flat_map(|profile| &profile.config.groups).collect();
    for name in (0..cast.groups).map(group_name) {
        if let Some(group) = groups.iter().find(|group| group.name == name) {
            one_floor(&all, group)?;
        }
    }
    nobody_hears_the_revoked(world, cast, &all)
}

fn one_floor(all: &[Seen], group: &Group) -> Result<(), Violation> {
    let name = &group.name;
    let in_state = |state| -> BTreeSet<&String> {
        let here = |seen: &&Seen| {
            seen.status.target == Some(CallTarget::Group(name.clone()))
                && seen.status.floor.state == state
        };
        all.iter().filter(here).map(|seen| &seen.name).collect()
    };
    let talking = in_state(FloorState::Granted);
    let queued = in_state(FloorState::Queued);
    let allowed = if group.second_talker == SecondTalker::None { 1 } else { 2 };
    ensure(talking.len() <= allowed, || format!("{talking:?} all talk in {name}"))?;
    ensure(queued.is_empty() || !talking.is_empty(), || {
        format!("{queued:?} wait in {name} for nobody")
    })?;
    ensure(in_state(FloorState::Requesting).is_empty(), || {
        format!("a request in {name} is never settled")
    })?;
    let members = members(all, name);
    for (Seen { name: user, status, .. }, view) in &members {
        let (_, first) = members[0];
        ensure(view.talkers.iter().collect::<BTreeSet<_>>() == talking, || {
            format!("{user} sees {:?} talk in {name}, not {talking:?}", view.talkers)
        })?;
        let same_users = view.queue.iter().collect::<BTreeSet<_>>() == queued;
        ensure(same_users && view.queue == first.queue, || {
            format!("{user} sees the queue {:?} in {name}, with {queued:?} queued", view.queue)
        })?;
        let place = view.queue.iter().position(|waiting| waiting == user).map(|it| it as u8 + 1);
        ensure(place.is_none() || status.floor.position == place, || {
            format!("{user} was told of another place in {name} than {place:?}")
        })?;
        let is_deaf =
            !talking.is_empty() && status.talkers.is_empty() && status.private_call.is_none();
        let is_busy = matches!(status.floor.state, FloorState::Granted | FloorState::Waiting);
        ensure(!is_deaf || is_busy, || format!("{user} does not hear {talking:?} in {name}"))?;
    }
    Ok(())
}

/// Checks that no speech passes between a revoked handset and the others, in either direction.
fn nobody_hears_the_revoked(world: &mut World, cast: &Cast, all: &[Seen]) -> Result<(), Violation> {
    let is_trusted = |user: &String| all.iter().any(|seen| seen.name == *user);
    for (who, user) in cast.users.iter().enumerate() {
        let Some(status) = world.status(who) else { continue };
        for talker in &status.talkers {
            // A casualty who is not signed in goes by the name of their alert.
            let alert = status.alerts.iter().find(|shown| shown.alert.user == talker.user);
            let owner = alert.and_then(|shown| shown.alert.handset_of.as_ref());
            ensure(is_trusted(owner.unwrap_or(&talker.user)) != user.is_revoked, || {
                format!("{} hears {}, though one is revoked", user_name(who), talker.user)
            })?;
        }
    }
    Ok(())
}

/// Checks, with every button up, that the floors are idle and that all agree on emergencies,
/// private calls and keys.
pub(super) fn at_rest(world: &mut World, cast: &Cast) -> Result<(), Violation> {
    let all = look(world, cast)?;
    for seen in all.iter().filter(|seen| seen.status.user.is_some()) {
        let Seen { name, status, .. } = seen;
        let is_quiet =
            status.groups.iter().all(|group| group.talkers.is_empty() && group.queue.is_empty());
        ensure(
            is_quiet && status.talkers.is_empty() && status.floor.state == FloorState::Idle,
            || format!("the floor is stuck for {name}"),
        )?;
        let is_testing = status.devices.echo_test.is_some();
        ensure(!is_testing && !world.is_capturing(seen.who), || {
            format!("the microphone of {name} stays open")
        })?;
        let has_alarm =
            status.emergency.is_some() || status.alerts.iter().any(|alert| !alert.dismissed);
        let lamps = world.node(seen.who).lamps;
        ensure(lamps == Lamps { alert: has_alarm, ..Lamps::default() }, || {
            format!("{name} shows {lamps:?}")
        })?;
        shows_the_alerts_that_stand(world, cast, &all, seen)?;
        has_a_matching_private_call(&all, seen)?;
    }
    for group in (0..cast.groups).map(group_name) {
        let members = members(&all, &group);
        let begun_by = |view: &GroupStatus| view.begun_by.iter().cloned().collect::<BTreeSet<_>>();
        for (seen, view) in &members {
            let (first, firsts_view) = members[0];
            ensure(begun_by(view) == begun_by(firsts_view), || {
                format!(
                    "{} and {} differ on who began emergencies in {group}",
                    seen.name, first.name
                )
            })?;
        }
    }
    no_text_was_shown_twice(world)
}

fn shows_the_alerts_that_stand(
    world: &World,
    cast: &Cast,
    all: &[Seen],
    Seen { who, name, status }: &Seen,
) -> Result<(), Violation> {
    let alerts = status.alerts.iter().map(|shown| &shown.alert);
    let shown: BTreeSet<_> =
        alerts.map(|alert| alert.handset_of.as_ref().unwrap_or(&alert.user)).collect();
    for sender in all.iter().filter(|sender| sender.who != *who) {
        let stands = sender.status.emergency.as_ref().is_some_and(|own| own.alert);
        let is_shown = shown.contains(&sender.name);
        ensure(stands || !is_shown, || {
            format!("{name} shows an alert of {}, which is over", sender.name)
        })?;
        let mut told = world.log().iter().rev().filter(|record| record.who == sender.who);
        let group = told.find_map(|record| match &record.event {
            Event::AlertRaised(alert) => Some(alert.group.as_ref()),
            Event::AlertWidened { group: Some(group) } => Some(Some(group)),
            _ => None,
        });
        // An alert that went with an emergency private call has no group.
        let is_entitled = group.flatten().is_some_and(|group| {
            cast.users[*who].is_dispatcher || status.groups.iter().any(|own| own.group == *group)
        });
        ensure(is_shown || !stands || !is_entitled, || {
            format!("{name} has missed the alert of {}", sender.name)
        })?;
    }
    Ok(())
}

fn has_a_matching_private_call(all: &[Seen], seen: &Seen) -> Result<(), Violation> {
    use PrivateCallState::{Active, Calling, Ringing};
    let Some(call) = &seen.status.private_call else { return Ok(()) };
    let peer = all.iter().find(|other| other.name == call.user);
    let theirs = peer.and_then(|peer| peer.status.private_call.as_ref());
    let theirs = theirs.filter(|it| it.user == seen.name && it.call_type == call.call_type);
    let states = (call.state, theirs.map(|theirs| theirs.state));
    ensure(
        matches!(
            states,
            (Active, Some(Active)) | (Calling, Some(Ringing)) | (Ringing, Some(Calling))
        ),
        || format!("the two sides of {}'s call with {} are {states:?}", seen.name, call.user),
    )
}

fn no_text_was_shown_twice(world: &World) -> Result<(), Violation> {
    let mut shown = BTreeSet::new();
    for record in world.log() {
        if let Event::Text(text) = &record.event {
            ensure(shown.insert((record.who, &text.id)), || {
                format!("{} was shown a text of {} twice", user_name(record.who), text.user)
            })?;
        }
    }
    Ok(())
}
