//! A thread for each lamp, which drives its line.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use talkaround_device::Lamps;
use talkaround_protocol::api::Subject;

use super::{GpioLine, devices};
use crate::inbox::{Inbox, spawn};

const REOPEN: Duration = Duration::from_secs(1);

/// The lines of the talk, receive and alert lamps, as far as there are any.
pub(crate) struct LampLines([Option<SyncSender<bool>>; 3]);

impl LampLines {
    pub(crate) fn start(lines: [&Option<GpioLine>; 3], inbox: &Inbox) -> LampLines {
        LampLines(lines.map(|line| {
            let (line, inbox) = (line.clone()?, inbox.clone());
            let (sender, states) = mpsc::sync_channel(64);
            spawn("lamp", move || drive(&line, &states, &inbox));
            Some(sender)
        }))
    }

    pub(crate) fn show(&self, Lamps { talk, receive, alert }: Lamps) {
        for (line, is_lit) in self.0.iter().zip([talk, receive, alert]) {
            line.iter().for_each(|line| _ = line.try_send(is_lit));
        }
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
            Subject::Lamp(line.to_string()),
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
