//! What the handsets must agree on once the air is good, judged by what their users see.

use std::collections::BTreeSet;

use talkaround_protocol::api::{CallTarget, FloorState, PrivateCallState, Status};
use talkaround_protocol::profile::SecondTalker;

use crate::World;
use crate::swarm::Violation;

fn ensure(holds: bool, what: impl FnOnce() -> String) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(Violation(what())) }
}

fn statuses(world: &mut World) -> Vec<(String, Status)> {
    (0..world.size())
        .filter_map(|who| Some((world.node(who).name.clone(), world.status(who)?)))
        .collect()
}

/// Checks that each group has one talker and one queue, with the buttons as the faults left them.
pub(super) fn while_held(world: &mut World) -> Result<(), Violation> {
    let unanswered = (0..world.size()).find(|who| world.state.checker.awaits_answer(*who));
    unanswered
        .map_or(Ok(()), |who| Err(Violation(format!("{} has no answer", world.node(who).name))))?;
    let all = statuses(world);
    for (index, group) in world.node(0).setup.profiles[0].assignment.groups.iter().enumerate() {
        let in_state = |state| -> BTreeSet<&String> {
            let here = |status: &Status| {
                status.target == Some(CallTarget::Group(group.name.clone()))
                    && status.floor.state == state
            };
            all.iter().filter(|(_, status)| here(status)).map(|(name, _)| name).collect()
        };
        let talking = in_state(FloorState::Granted);
        let queued = in_state(FloorState::Queued);
        let name = &group.name;
        let allowed = if group.second_talker == SecondTalker::None { 1 } else { 2 };
        ensure(talking.len() <= allowed, || format!("{talking:?} all talk in {name}"))?;
        ensure(queued.is_empty() || !talking.is_empty(), || {
            format!("{queued:?} wait in {name} for nobody")
        })?;
        ensure(in_state(FloorState::Requesting).is_empty(), || {
            format!("a request in {name} is never settled")
        })?;
        let views: Vec<_> = all
            .iter()
            .filter_map(|(user, status)| Some((user, status, status.groups.get(index)?)))
            .collect();
        for (user, status, view) in &views {
            let (_, _, first) = views[0];
            ensure(view.talkers.iter().collect::<BTreeSet<_>>() == talking, || {
                format!("{user} sees {:?} talk in {name}, not {talking:?}", view.talkers)
            })?;
            ensure(
                view.queue.iter().collect::<BTreeSet<_>>() == queued && view.queue == first.queue,
                || {
                    format!(
                        "{user} sees the queue {:?} in {name}, with {queued:?} queued",
                        view.queue
                    )
                },
            )?;
            let place =
                view.queue.iter().position(|waiting| waiting == *user).map(|place| place as u8 + 1);
            ensure(place.is_none() || status.floor.position == place, || {
                format!("{user} was told of another place in {name} than {place:?}")
            })?;
            let deaf = view.affiliated
                && !talking.is_empty()
                && status.talkers.is_empty()
                && status.private_call.is_none();
            ensure(
                !deaf || matches!(status.floor.state, FloorState::Granted | FloorState::Waiting),
                || format!("{user} does not hear {talking:?} in {name}"),
            )?;
        }
    }
    Ok(())
}

/// Checks, with every button up, that the floors are idle and that all agree on emergencies,
/// private calls and keys.
pub(super) fn at_rest(world: &mut World) -> Result<(), Violation> {
    let all = statuses(world);
    let alerting =
        all.iter().filter(|(_, status)| status.emergency.as_ref().is_some_and(|own| own.alert));
    let alerting: BTreeSet<&String> = alerting.map(|(name, _)| name).collect();
    let signed_in: Vec<_> = all.iter().filter(|(_, status)| status.user.is_some()).collect();
    for (user, status) in &all {
        ensure(status.serial == all[0].1.serial, || {
            format!("{user} has issue {}, and {} has {}", status.serial, all[0].0, all[0].1.serial)
        })?;
    }
    for (user, status) in &signed_in {
        let quiet =
            status.groups.iter().all(|group| group.talkers.is_empty() && group.queue.is_empty());
        ensure(
            quiet && status.talkers.is_empty() && status.floor.state == FloorState::Idle,
            || format!("the floor is stuck for {user}"),
        )?;
        let begun = |status: &Status| {
            status
                .groups
                .iter()
                .map(|group| group.begun_by.iter().cloned().collect())
                .collect::<Vec<BTreeSet<_>>>()
        };
        ensure(begun(status) == begun(&signed_in[0].1), || {
            format!("{user} and {} differ on who began emergencies", signed_in[0].0)
        })?;
        let shown: BTreeSet<_> = status
            .alerts
            .iter()
            .map(|shown| shown.alert.handset_of.as_ref().unwrap_or(&shown.alert.user))
            .collect();
        ensure(shown.is_subset(&alerting), || {
            format!("{user} shows alerts of {shown:?}, and those of {alerting:?} stand")
        })?;
        // An alert that went with an emergency private call is for the other party alone.
        let to_group = |sender: &&&String| {
            let raised =
                world.log().iter().rev().filter(|record| world.node(record.who).name == ***sender);
            let raised = raised.filter_map(|record| {
                if let talkaround_protocol::api::Event::AlertRaised(alert) = &record.event {
                    Some(alert)
                } else {
                    None
                }
            });
            raised.take(1).any(|alert| alert.group.is_some())
        };
        let missed = alerting
            .iter()
            .filter(to_group)
            .find(|sender| **sender != user && !shown.contains(**sender));
        ensure(missed.is_none(), || format!("{user} has missed the alert of {missed:?}"))?;
        if let Some(call) = &status.private_call {
            let other = all
                .iter()
                .find(|(name, _)| *name == call.user)
                .and_then(|(_, other)| other.private_call.as_ref());
            let other = other
                .filter(|other| other.user == *user && other.call_type == call.call_type)
                .map(|other| other.state);
            use PrivateCallState::{Active, Calling, Ringing};
            let matched = matches!(
                (call.state, other),
                (Active, Some(Active)) | (Calling, Some(Ringing)) | (Ringing, Some(Calling))
            );
            ensure(matched, || {
                format!(
                    "{user}'s private call is {:?}, and {}'s side is {other:?}",
                    call.state, call.user
                )
            })?;
        }
    }
    Ok(())
}
