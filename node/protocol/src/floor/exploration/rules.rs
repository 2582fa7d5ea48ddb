//! What must hold in every state of the search, and what must hold once the faults are over.

use std::time::Duration;

use super::party::Stepper;
use super::state::State;
use crate::api::FloorState;
use crate::base::time::ms;
use crate::profile::SecondTalker;
use crate::wire::ext::floor::Urgency;

/// Two fades in a row and the next heartbeat take this long.
const LONGEST_OVERLAP: Duration = ms(170);

fn ensure(holds: bool, broken: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(broken) }
}

pub(super) fn check(state: &State, stepper: &mut Stepper) -> Result<(), &'static str> {
    for party in &state.parties {
        let is_engaged = !matches!(party.floor.own_state(), FloorState::Idle | FloorState::Taken);
        ensure(!is_engaged || party.button.is_some(), "a user talks or waits with the button up")?;
        ensure(party.deadline >= state.now, "a deadline lies in the past")?;
    }
    ensure(state.overlap() <= LONGEST_OVERLAP, "too many users go on talking")?;
    if state.now < state.agree_by {
        return Ok(());
    }
    check_agreement(state, stepper).and(Err("the frames never cease"))
}

pub(super) fn agree(state: &State, stepper: &mut Stepper) -> bool {
    check_agreement(state, stepper).is_ok()
}

fn check_agreement(state: &State, stepper: &mut Stepper) -> Result<(), &'static str> {
    let users_who_are = |wanted| -> Vec<usize> {
        let is_wanted = |who: &usize| state.parties[*who].floor.own_state() == wanted;
        (0..state.parties.len()).filter(is_wanted).collect()
    };
    let (talking, queued) = (users_who_are(FloorState::Granted), users_who_are(FloorState::Queued));
    ensure(users_who_are(FloorState::Requesting).is_empty(), "a press has no answer")?;
    ensure(queued.is_empty() || !talking.is_empty(), "a user is queued for an idle floor")?;
    let is_mayday = |who: &usize| state.parties[*who].button == Some(Urgency::Emergency);
    ensure(
        !queued.iter().any(is_mayday) || talking.iter().any(is_mayday),
        "a mayday waits behind a routine talker",
    )?;
    let first = &state.parties[0];
    let allowed = if first.floor.rules.second_talker == SecondTalker::None { 1 } else { 2 };
    ensure(talking.len() <= allowed, "too many users talk")?;
    let queue: Vec<_> = first.floor.queued().map(|entry| entry.node).collect();
    let talkers = stepper.talkers(0, first);
    let are = |nodes: &[_], users: &[usize]| {
        nodes.len() == users.len() && users.iter().all(|who| nodes.contains(&stepper.node(*who)))
    };
    ensure(are(&talkers, &talking), "the talkers are not those who are heard")?;
    ensure(are(&queue, &queued), "the queue does not have those who wait")?;
    for (who, party) in state.parties.iter().enumerate() {
        ensure(stepper.talkers(who, party) == talkers, "the handsets differ on who talks")?;
        let theirs = party.floor.queued().map(|entry| entry.node);
        ensure(theirs.eq(queue.iter().copied()), "the handsets differ on the queue")?;
    }
    Ok(())
}
