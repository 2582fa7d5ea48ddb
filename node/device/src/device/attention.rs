//! Tells the handset whether a person can notice anything here, and plays what the user has missed.

use std::time::Duration;

use talkaround_protocol::api::{CommandError, Event, Subject};
use talkaround_protocol::{Attention, Replay, Time, Tone};

use super::Device;
use crate::input::Port;
use crate::playback::Burst;

/// Missed speech waits for this much quiet. A mayday only lets the last words play out, while routine
/// speech leaves room for a live reply.
const QUIET_BEFORE_MAYDAY: Duration = Duration::from_millis(300);
const QUIET_BEFORE_ROUTINE: Duration = Duration::from_secs(1);

/// The playing of a missed burst.
#[derive(Clone, Copy)]
pub(super) struct CatchUp {
    id: u32,
    is_mayday: bool,
    began: Time,
    until: Time,
}

impl Device {
    pub(super) fn can_sound(&self) -> bool {
        self.headset.is_some()
            || self.faults.name_of(Port::Speaker).is_some()
                && !self.faults.has(&Subject::MutedSpeaker)
    }

    /// A client may be a console. One that is left after its phone has gone is in a pocket.
    fn can_show(&self) -> bool {
        !self.equipment.has_no_screen
            || !self.clients.is_empty() && !self.faults.has(&Subject::Headset)
    }

    /// Returns when to look again.
    pub(super) fn review_attention(&mut self) -> Time {
        self.end_catch_up_if_over();
        self.tell_attention();
        let is_busy = self.handset.is_playing() || self.handset.pressed_for().is_some();
        if is_busy || std::mem::take(&mut self.was_busy) {
            (self.quiet_since, self.was_busy) = (self.now, is_busy);
        }
        let next = self.bursts.next_missed(self.now).filter(|_| !is_busy && self.can_sound());
        let Some((burst, over_at)) = next else { return Time::NEVER };
        let outranks = |it: CatchUp| burst.is_mayday && !it.is_mayday;
        if self.arbiter.has_aside() && !self.catch_up.is_some_and(outranks) {
            return Time::NEVER;
        }
        let quiet = if burst.is_mayday { QUIET_BEFORE_MAYDAY } else { QUIET_BEFORE_ROUTINE };
        let due = over_at.max(self.quiet_since + quiet);
        if self.now < due {
            return due;
        }
        let (id, user) = (burst.shown.id, burst.shown.user.clone());
        self.fx.emit(Event::CatchUp { id, user });
        self.fx.play_tone(Tone::CatchUp);
        _ = self.play_burst(Some(id), false);
        self.tell_attention();
        Time::NEVER
    }

    /// Plays the burst of this ID, or with `None` the last. The user may have asked for all of it.
    pub(super) fn play_burst(
        &mut self,
        id: Option<u32>,
        is_whole: bool,
    ) -> Result<(), CommandError> {
        let id = self.bursts.find(id)?.shown.id;
        self.arbiter.end_aside(&mut self.fx);
        self.end_catch_up_if_over();
        let (now, burst) = (self.now, self.bursts.find(Some(id))?);
        let (part, is_mayday) = (burst.begin_playing(is_whole), burst.is_mayday);
        let catch_up = CatchUp { id, is_mayday, began: now, until: now + part.length() };
        self.catch_up = burst.unheard().map(|_| catch_up);
        if let Some(audit) = self.audit.as_mut().filter(|_| !is_whole) {
            audit.log_catch_up(now, &mut self.fx, &self.handset, &burst.shown.user, &part);
        }
        self.arbiter.replay(now, &mut self.fx, id, part);
        Ok(())
    }

    /// The user does not want to hear the rest.
    pub(super) fn stop_replay(&mut self) {
        self.catch_up.iter_mut().for_each(|catch_up| catch_up.until = self.now);
        self.arbiter.end_aside(&mut self.fx);
    }

    /// A phone is known to be gone only some time after it was last heard from.
    pub(super) fn miss_since(&mut self, since: Time) {
        if self.catch_up.is_some() {
            self.arbiter.end_aside(&mut self.fx);
            self.end_catch_up_if_over();
        }
        self.bursts.miss_since(since);
    }

    fn end_catch_up_if_over(&mut self) {
        if self.catch_up.is_some() && !self.can_sound() {
            self.arbiter.end_aside(&mut self.fx);
        }
        let ended = self.catch_up.take_if(|it| self.arbiter.replaying() != Some(it.id));
        if let Some(CatchUp { id, began, until, .. }) = ended
            && let Ok(burst) = self.bursts.find(Some(id))
        {
            burst.end_playing(self.now, (self.now < until).then(|| self.now - began));
            self.quiet_since = self.now;
        }
    }

    fn tell_attention(&mut self) {
        let is_deaf = !self.can_sound();
        let awaits_mayday =
            |(burst, over_at): (&Burst, Time)| burst.is_mayday && self.now >= over_at && !is_deaf;
        let replay = match self.catch_up {
            Some(CatchUp { is_mayday: true, .. }) => Some(Replay::Mayday),
            None if self.arbiter.has_aside() => self.arbiter.replaying().map(|_| Replay::Routine),
            _ if self.bursts.next_missed(self.now).is_some_and(awaits_mayday) => {
                Some(Replay::Mayday)
            }
            routine => routine.map(|_| Replay::Routine),
        };
        let is_gateway = self.gateway.is_some();
        let attention = Attention { is_deaf, is_blind: !self.can_show(), is_gateway, replay };
        if std::mem::replace(&mut self.attention, attention) != attention {
            self.handset.handle_attention(self.now, attention);
        }
        self.follow_handset();
    }
}
