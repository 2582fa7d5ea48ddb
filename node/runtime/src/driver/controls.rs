//! The controls of a handset with no screen: its buttons, its lasting gains, and its announcements.

use talkaround_protocol::api::{Command, FloorState, PrivateCallState};
use talkaround_protocol::{Audio, Tone};

use super::Driver;
use crate::GAIN_DB;
use crate::input::ClientId;
use crate::input::Purpose;
use crate::storage::memory::{Gains, SetGain};

const VOLUME_STEP_DB: f32 = 3.0;
/// A button that is pressed in a pocket must not be able to silence the handset.
const QUIETEST_BY_BUTTON_DB: f32 = -24.0;

impl Driver {
    pub(super) fn press_button(&mut self, client: ClientId, purpose: Purpose) {
        match purpose {
            Purpose::Talk => self.press_talk_button(client),
            Purpose::Emergency => self.command_without_reply(client, Command::Alert),
            Purpose::NextGroup => self.select_next_group(client),
            Purpose::VolumeUp => self.step_volume(VOLUME_STEP_DB),
            Purpose::VolumeDown => self.step_volume(-VOLUME_STEP_DB),
        }
    }

    /// Without a screen, the talk button also answers a private call that rings. In an emergency
    /// it stays with the group.
    fn press_talk_button(&mut self, client: ClientId) {
        if self.config.has_no_screen {
            let status = self.status();
            let is_ringing =
                status.private_call.is_some_and(|call| call.state == PrivateCallState::Ringing);
            let is_talking = !matches!(status.floor.state, FloorState::Idle | FloorState::Taken);
            if is_ringing && !is_talking && status.emergency.is_none() {
                self.command_without_reply(client, Command::Answer);
            }
        }
        self.command_without_reply(client, Command::PRESS);
    }

    /// Steps through all of the user's groups. One that they did not listen to before is left
    /// again. During a private call, the button ends that call and returns to the selected group.
    fn select_next_group(&mut self, client: ClientId) {
        let status = self.status();
        let groups = &status.groups;
        let selected =
            groups.iter().position(|group| Some(&group.group) == status.selected.as_ref());
        let next = groups.get(selected.map_or(0, |index| (index + 1) % groups.len()));
        // A burst stays with the group in which it began, so a change now would mislead.
        let is_pressing = !matches!(status.floor.state, FloorState::Idle | FloorState::Taken);
        if is_pressing {
            return self.play_tone(Tone::Denied);
        }
        if status.private_call.is_some() {
            self.command_without_reply(client, Command::HangUp);
            return self.announce_group();
        }
        let Some(next) = next else { return self.play_tone(Tone::Denied) };
        let joined_before = self.joined_by_button.take();
        self.command_without_reply(client, Command::Select { group: next.group.clone() });
        if !next.affiliated {
            self.joined_by_button = Some(next.group.clone());
        }
        if let Some(group) = joined_before
            && Some(&group) == status.selected.as_ref()
            && group != next.group
        {
            self.command_without_reply(client, Command::Deaffiliate { group, user: None });
        }
        // Without a screen, the change of group is announced in any case.
        if !self.config.has_no_screen {
            self.announce_group();
        }
    }

    pub(super) fn announce_group(&mut self) {
        if self.config.no_tones || self.config.speaker.as_deref() == Some("none") {
            return;
        }
        let status = self.status();
        let mut groups = status.groups.iter().zip(1..);
        if let Some((group, place)) =
            groups.find(|(group, _)| Some(&group.group) == status.selected.as_ref())
        {
            self.announcer.announce(&group.alias, place);
        }
    }

    /// An announcement that is ready only after the user has begun to talk is dropped.
    pub(super) fn play_announcement(&mut self, sound: Vec<f32>) {
        if self.status().floor.state != FloorState::Granted {
            self.sound.announce(sound);
        }
    }

    /// A tone at the new volume answers each step, and the denial tone answers at either end.
    fn step_volume(&mut self, step_db: f32) {
        let old_db = self.sound.status().volume_db;
        let least_db =
            if step_db < 0.0 { QUIETEST_BY_BUTTON_DB.min(old_db) } else { QUIETEST_BY_BUTTON_DB };
        let new_db = (old_db + step_db).clamp(least_db, *GAIN_DB.end());
        self.set_volume(new_db);
        self.play_tone(if new_db == old_db { Tone::Denied } else { Tone::CallStart });
    }

    pub(super) fn play_tone(&mut self, tone: Tone) {
        if !self.config.no_tones {
            self.sound.handle(Audio::Tone(tone));
        }
    }

    pub(super) fn set_volume(&mut self, db: f32) {
        self.sound.set_volume(db);
        let volume = Some(SetGain { db, flag_db: self.config.volume_db });
        self.store_state(self.stored.memory.clone(), Gains { volume, ..self.stored.gains });
    }

    pub(super) fn set_tone_volume(&mut self, db: f32) {
        self.sound.set_tone_volume(db);
        let tones = Some(SetGain { db, flag_db: self.config.tone_volume_db });
        self.store_state(self.stored.memory.clone(), Gains { tones, ..self.stored.gains });
    }

    pub(super) fn set_mic_gain(&mut self, db: f32) {
        self.sound.set_mic_gain(db);
        let microphone = Some(SetGain { db, flag_db: self.config.mic_gain_db });
        self.store_state(self.stored.memory.clone(), Gains { microphone, ..self.stored.gains });
    }

    /// Applies the gains that were set before the restart, unless their flags have changed since.
    pub(super) fn restore_gains(&mut self) {
        let still_set = |set: Option<SetGain>, flag_db: f32| {
            set.filter(|set| set.flag_db == flag_db && GAIN_DB.contains(&set.db))
        };
        if let Some(set) = still_set(self.stored.gains.volume, self.config.volume_db) {
            self.sound.set_volume(set.db);
        }
        if let Some(set) = still_set(self.stored.gains.tones, self.config.tone_volume_db) {
            self.sound.set_tone_volume(set.db);
        }
        if let Some(set) = still_set(self.stored.gains.microphone, self.config.mic_gain_db) {
            self.sound.set_mic_gain(set.db);
        }
    }
}
