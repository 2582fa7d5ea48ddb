//! Reads the keyboard, and notices when the terminal has closed.
//!
//! crossterm's reader loops for ever on a closed terminal, as after a dropped ssh connection. It
//! therefore runs on a thread of its own, where it cannot keep the console alive.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use crossterm::event::{self, Event};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// The reader looks this often whether the console has ended, so that it takes no later key.
const LOOK_EVERY: Duration = Duration::from_millis(40);
const MAX_UNREAD: usize = 256;

#[derive(PartialEq)]
pub(super) enum Input {
    Event(Event),
    Nothing,
    Closed,
}

pub(super) struct Keyboard {
    events: Receiver<Event>,
    has_ended: Arc<AtomicBool>,
}

impl Keyboard {
    pub(super) fn start() -> Keyboard {
        let (sender, events) = mpsc::sync_channel(MAX_UNREAD);
        let has_ended = Arc::new(AtomicBool::new(false));
        let keyboard = Keyboard { events, has_ended: has_ended.clone() };
        std::thread::spawn(move || -> std::io::Result<()> {
            while !has_ended.load(Ordering::Relaxed) {
                if event::poll(LOOK_EVERY)? && sender.send(event::read()?).is_err() {
                    break;
                }
            }
            Ok(())
        });
        keyboard
    }

    pub(super) fn next(&self, within: Duration) -> Input {
        match self.events.recv_timeout(within) {
            Ok(event) => Input::Event(event),
            Err(RecvTimeoutError::Timeout) if !has_hung_up() => Input::Nothing,
            Err(_) => Input::Closed,
        }
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        self.has_ended.store(true, Ordering::Relaxed);
    }
}

fn has_hung_up() -> bool {
    let stdin = std::io::stdin();
    let mut watched = [PollFd::new(&stdin, PollFlags::empty())];
    poll(&mut watched, Some(&Timespec::default())).is_ok()
        && watched[0].revents().intersects(PollFlags::HUP | PollFlags::ERR)
}
