//! Keeps the last bursts that were played, in memory only, to play them again.

use std::collections::VecDeque;
use std::sync::Arc;

use talkaround_protocol::api::{FloorState, HeardBurst};
use talkaround_protocol::profile::Member;
use talkaround_protocol::{Speech, Time};
use talkaround_voice::Recording;

use super::Driver;
use crate::clock;

const BURSTS_KEPT: usize = 20;

struct Kept {
    stream: u32,
    talker: Arc<Member>,
    group: Option<String>,
    began: Time,
    recording: Arc<Recording>,
}

#[derive(Default)]
pub(super) struct Replays {
    /// The newest is first.
    kept: VecDeque<Kept>,
    /// The stream that is being played again, and when it will end.
    playing: Option<(u32, Time)>,
}

impl Replays {
    pub(super) fn record(&mut self, now: Time, speech: &Speech) {
        self.interrupt();
        if self.kept.iter().all(|kept| kept.stream != speech.stream) {
            self.kept.truncate(BURSTS_KEPT - 1);
            let talker = speech.member.clone();
            self.kept.push_front(Kept {
                stream: speech.stream,
                talker,
                group: speech.group.as_deref().map(str::to_owned),
                began: now,
                recording: Arc::default(),
            });
        }
        if let Some(kept) = self.kept.iter_mut().find(|kept| kept.stream == speech.stream) {
            Arc::make_mut(&mut kept.recording).push(speech.timestamp, &speech.payload);
        }
    }

    /// Notes that the player has dropped the recording for something live.
    pub(super) fn interrupt(&mut self) {
        self.playing = None;
    }

    pub(super) fn statuses(&self, now: Time) -> Vec<HeardBurst> {
        let status = |kept: &Kept| HeardBurst {
            id: kept.stream,
            user: kept.talker.name(),
            alias: kept.talker.alias(),
            group: kept.group.clone(),
            age_s: (now - kept.began).as_secs() as u32,
            length_s: (kept.recording.length().as_secs_f32() * 10.0).round() / 10.0,
            replaying: self
                .playing
                .is_some_and(|(stream, until)| stream == kept.stream && now < until),
        };
        self.kept.iter().map(status).collect()
    }
}

impl Driver {
    pub(super) fn replay(&mut self, id: Option<u32>) -> Result<(), &'static str> {
        let status = self.status();
        if !status.talkers.is_empty()
            || !matches!(status.floor.state, FloorState::Idle | FloorState::Taken)
        {
            return Err("someone is talking; try again when it is quiet");
        } else if status.devices.speaker.is_none() {
            return Err("this handset has no speaker");
        }
        self.interrupt_echo_test();
        let kept = self.replays.kept.iter().find(|kept| id.is_none_or(|id| id == kept.stream));
        let kept = kept.ok_or(if id.is_some() {
            "that burst is no longer kept"
        } else {
            "nothing has been heard yet"
        })?;
        self.sound.play_recording(Some(kept.recording.clone()));
        self.replays.playing = Some((kept.stream, clock::now() + kept.recording.length()));
        Ok(())
    }

    pub(super) fn stop_replay(&mut self) {
        if self.replays.playing.take().is_some() {
            self.sound.play_recording(None);
        }
    }
}
