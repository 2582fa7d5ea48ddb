//! Lamps that show a screenless handset's state.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use talkaround_protocol::api::{FloorState, Status};

use super::{GpioLine, devices};
use crate::Config;
use crate::input::{Inbox, spawn};

const REOPEN: Duration = Duration::from_secs(1);

type Lit = fn(&Status) -> bool;

const TALK: Lit = |status| status.floor.state == FloorState::Granted;
const RECEIVE: Lit = |status| !status.talkers.is_empty();
const ALERT: Lit =
    |status| status.emergency.is_some() || status.alerts.iter().any(|alert| !alert.dismissed);

pub(crate) struct Lamps(Vec<(Lit, SyncSender<bool>)>);

impl Lamps {
    pub(crate) fn start(config: &Config, inbox: &Inbox) -> Lamps {
        let lamps = [
            (TALK, &config.talk_lamp),
            (RECEIVE, &config.receive_lamp),
            (ALERT, &config.alert_lamp),
        ];
        let start = |(lit, line): (Lit, &Option<GpioLine>)| {
            let line = line.clone()?;
            let inbox = inbox.clone();
            let (sender, states) = mpsc::sync_channel(64);
            spawn("lamp", move || drive(&line, &states, &inbox));
            Some((lit, sender))
        };
        Lamps(lamps.into_iter().filter_map(start).collect())
    }

    pub(crate) fn exist(&self) -> bool {
        !self.0.is_empty()
    }

    pub(crate) fn show(&self, status: &Status) {
        self.0.iter().for_each(|(lit, lamp)| _ = lamp.try_send(lit(status)));
    }
}

fn drive(line: &GpioLine, states: &Receiver<bool>, inbox: &Inbox) {
    let mut lamp = None;
    let mut on = false;
    loop {
        let lit = lamp
            .take()
            .map_or_else(|| devices::open_lamp(line), Ok)
            .and_then(|lamp| lamp(on).map(|()| lamp));
        inbox.set_warning(
            &format!("lamp {line}"),
            lit.as_ref().err().map(|error| format!("cannot drive {line}: {error}; trying again")),
        );
        lamp = lit.ok();
        match states.recv_timeout(REOPEN) {
            Ok(state) => on = state,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return lamp.iter().for_each(|lamp| _ = lamp(false));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use talkaround_protocol::api::{FloorStatus, OwnEmergency};

    use super::*;

    #[test]
    fn each_lamp_shows_its_own_state() {
        let lit = |status: &Status| [TALK, RECEIVE, ALERT].map(|lamp| lamp(status));
        let floor = |state| Status {
            floor: FloorStatus { state, ..FloorStatus::default() },
            ..Status::default()
        };
        assert_eq!(lit(&floor(FloorState::Queued)), [false; 3]);
        assert_eq!(lit(&floor(FloorState::Granted)), [true, false, false]);
        let emergency = Some(OwnEmergency { alert: true, ..OwnEmergency::default() });
        assert_eq!(lit(&Status { emergency, ..Status::default() }), [false, false, true]);
    }
}
