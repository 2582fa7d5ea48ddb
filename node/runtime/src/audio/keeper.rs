//! Keeps a card open, whatever happens to it.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Gauge;
use super::card::{Card, Direction, PERIODS_US};
use crate::input::Inbox;

/// A card whose callbacks stop for so long is dead, though it has reported nothing.
const STALLED_AFTER: Duration = Duration::from_millis(1500);
const RETRY: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(3)];
/// So many underruns in one look at the card show that its period is too short for this machine.
const TOO_MANY_XRUNS: u32 = 5;
pub(super) const WATCH_EVERY: Duration = Duration::from_millis(250);

pub(super) struct Keeper {
    name: Option<String>,
    direction: Direction,
    pub card: Option<Card>,
    relaxed: usize,
    look_at: Instant,
    retry: Duration,
    alive: Instant,
}

impl Keeper {
    pub(super) fn new(name: Option<String>, direction: Direction) -> Keeper {
        let now = Instant::now();
        Keeper {
            name,
            direction,
            card: None,
            relaxed: 0,
            look_at: now,
            retry: RETRY[0],
            alive: now,
        }
    }

    /// Tells whether a card has just been opened.
    pub(super) fn watch(&mut self, about: &str, gauge: &Gauge, inbox: &Inbox) -> bool {
        if Instant::now() < self.look_at {
            return false;
        }
        self.look_at = Instant::now() + WATCH_EVERY;
        if let Some(Card { shared, name, .. }) = &self.card {
            if shared.callbacks.swap(0, Relaxed) > 0 {
                (self.alive, self.retry) = (Instant::now(), RETRY[0]);
            }
            let strained = shared.xruns.swap(0, Relaxed) >= TOO_MANY_XRUNS
                && self.relaxed + 1 < PERIODS_US.len();
            let dead = shared.failed.load(Relaxed) || self.alive.elapsed() > STALLED_AFTER;
            if !dead && !strained {
                return false;
            } else if dead {
                inbox.trouble(about, Some(format!("{name} has stopped; opening it again")));
            }
            self.relaxed += usize::from(!dead);
            self.card = None;
        }
        let opened = Card::open(self.name.as_deref(), self.direction, self.relaxed);
        inbox.trouble(
            about,
            opened.as_ref().err().map(|cause| format!("running without a {about}: {cause}")),
        );
        self.card = opened.ok();
        gauge.set_name(self.card.as_ref().map(|card| card.name.clone()));
        (self.alive, self.look_at) = (Instant::now(), Instant::now() + self.retry);
        self.retry = (self.retry * 2).min(RETRY[1]);
        self.card.is_some()
    }
}
