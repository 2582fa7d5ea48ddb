//! A handset whose process stands still for a while, as behind a slow memory card or a full swap.

use std::time::Duration;

use super::{Due, World};

/// A socket keeps about this many frames for a process that does not read them.
const SOCKET_FRAMES: usize = 128;

/// What has piled up for a stalled handset, in the order in which it came.
#[derive(Clone, Default)]
pub(super) struct Backlog {
    inputs: Vec<Due>,
    frames: usize,
}

impl World {
    /// Stops a handset's process for `span`. It then gets its frames, sound and commands at once.
    pub(crate) fn stall(&mut self, who: usize, span: Duration) {
        if self.is_on(who) && !self.is_stalled(who) {
            self.state.nodes[who].backlog = Some(Backlog::default());
            self.state.schedule(self.state.now + span, Due::Resume(who));
        }
    }

    pub(crate) fn is_stalled(&self, who: usize) -> bool {
        self.node(who).backlog.is_some()
    }

    /// Keeps whatever is due for a stalled handset, and returns the rest.
    pub(super) fn hold_for_stalled(&mut self, mut due: Due) -> Option<Due> {
        let stalled = match &mut due {
            Due::Arrival(_, receivers) | Due::WifiArrival { receivers, .. } => {
                receivers.extract_if(.., |who| self.is_stalled(*who)).collect()
            }
            Due::Wake(who)
            | Due::Microphone(who, _)
            | Due::Input(who, _)
            | Due::Request(who, ..) => {
                let Some(backlog) = &mut self.state.nodes[*who].backlog else { return Some(due) };
                backlog.inputs.push(due);
                return None;
            }
            _ => Vec::new(),
        };
        for who in stalled {
            let mut own = due.clone();
            if let Due::Arrival(_, receivers) | Due::WifiArrival { receivers, .. } = &mut own {
                *receivers = vec![who];
            }
            let backlog = self.state.nodes[who].backlog.as_mut();
            if let Some(backlog) = backlog.filter(|backlog| backlog.frames < SOCKET_FRAMES) {
                backlog.frames += 1;
                backlog.inputs.push(own);
            }
        }
        Some(due)
    }

    pub(super) fn resume(&mut self, who: usize) {
        let Some(backlog) = self.state.nodes[who].backlog.take() else { return };
        backlog.inputs.into_iter().for_each(|due| self.handle(due));
    }
}

#[cfg(test)]
mod tests {
    use talkaround_protocol::api::{Command, Event};

    use super::*;
    use crate::{ms, secs};

    #[test]
    fn a_stalled_talker_is_lost_and_its_release_waits_until_it_resumes() {
        let fleet =
            "organization = 'x'\ngroups.g = {}\nusers.a.groups = ['g']\nusers.b.groups = ['g']";
        let mut world = World::of_fleet(fleet, 1).unwrap();
        world.switch_all_on(ms(100));
        world.command(0, Command::PRESS).unwrap();
        world.run_for(secs(2));
        world.clear_log();
        let stalled = world.now();
        world.stall(0, secs(3));
        world.command(0, Command::Release).unwrap();
        let lost = world.run_to(secs(1), |it| matches!(it.event, Event::TalkerEnded { .. }));
        assert!(lost.is_some_and(|at| at > stalled + ms(400)), "{lost:?}");
        let released = world.run_to(secs(5), |it| matches!(it.event, Event::FloorReleased { .. }));
        assert_eq!(released, Some(stalled + secs(3)));
    }
}
