//! A client that is the microphone and the speaker, as the web console is for a phone.

use std::time::Duration;

use talkaround_protocol::Time;

use crate::effects::Effects;
use crate::input::ClientId;
use crate::output::{HeadsetEvent, Output, ToMicrophone};

/// A headset sends sound, or an empty piece of it, several times in this time. One that stops has
/// been locked or has gone out of range, whatever its connection says.
const GONE_AFTER: Duration = Duration::from_secs(2);
/// A headset that sends no samples for this long during a capture counts as a dead microphone.
const STARVED_AFTER: Duration = Duration::from_millis(1500);
/// A client that sent faster than anyone can speak would fill the channel, so its sound may be only
/// this far ahead of the clock.
const MOST_AHEAD: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(crate) struct Headset {
    pub client: ClientId,
    /// The last capture has had no samples for too long.
    pub is_starved: bool,
    pub heard: Time,
    rate: u32,
    capture: Option<Capture>,
}

#[derive(Clone, Copy)]
struct Capture {
    take: u32,
    began: Time,
    /// When samples last came.
    fed: Time,
    samples: u64,
}

impl Headset {
    pub(crate) fn new(now: Time, client: ClientId, rate: u32) -> Headset {
        Headset { client, is_starved: false, rate, heard: now, capture: None }
    }

    /// Tells the headset whether its microphone is wanted. `take` is the capture that is going on.
    pub(crate) fn follow_capture(&mut self, now: Time, fx: &mut Effects, take: Option<u32>) {
        let before = self.capture.map(|capture| capture.take);
        if before == take {
            return;
        }
        self.capture = take.map(|take| Capture { take, began: now, fed: now, samples: 0 });
        self.is_starved &= take.is_none();
        if before.is_some() != take.is_some() {
            fx.output(Output::TellHeadset(
                self.client,
                HeadsetEvent::Capture { on: take.is_some() },
            ));
        }
    }

    pub(crate) fn take_sound(&mut self, now: Time, fx: &mut Effects, sound: Vec<f32>) {
        self.heard = now;
        let Some(capture) = self.capture.as_mut().filter(|_| !sound.is_empty()) else { return };
        if Duration::from_secs(capture.samples) / self.rate <= now - capture.began + MOST_AHEAD {
            capture.samples += sound.len() as u64;
            capture.fed = now;
            self.is_starved = false;
            fx.microphone(ToMicrophone::Sound(sound));
        }
    }

    /// Returns whether the headset has gone.
    pub(crate) fn handle_timeout(&mut self, now: Time) -> bool {
        self.is_starved |= now >= self.starves_at();
        now >= self.heard + GONE_AFTER
    }

    fn starves_at(&self) -> Time {
        let capture = self.capture.filter(|_| !self.is_starved);
        capture.map_or(Time::NEVER, |capture| capture.fed + STARVED_AFTER)
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.starves_at().min(self.heard + GONE_AFTER)
    }
}
