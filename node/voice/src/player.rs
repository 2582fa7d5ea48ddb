//! Mixes talkers and tones into what the speaker plays.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use crate::delay::Jitter;
use crate::jitter_buffer::{Arrival, JitterBuffer, Missing, PlayoutStats};
use crate::limiter::Limiter;
use crate::recording::{Playback, Recording};
use crate::tones::Tones;
use crate::{CodecError, SAMPLES_A_MS, amplitude, samples_in};

/// The player holds two talkers, and two more whose last words are playing out.
const MAX_STREAMS: usize = 4;
const TALKERS_REMEMBERED: usize = 32;
/// An alarm is played as if the volume were at least this.
const QUIETEST_ALARM_DB: f32 = -9.0;
/// The tones' own volume takes a warning no further below speech than this.
const QUIETEST_WARNING_DB: f32 = -12.0;
/// The share of its error by which the player's clock follows the driver's at each call. A sound
/// card asks for samples unevenly, but plays them evenly.
const CLOCK_FOLLOWS: f64 = 0.01;
const CLOCK_SNAPS: f64 = 60.0 * SAMPLES_A_MS as f64;
/// While the player is idle, its clock is reset at a smaller error, because the driver may have
/// stopped asking for sound.
const CLOCK_SNAPS_WHEN_IDLE: f64 = 15.0 * SAMPLES_A_MS as f64;

/// A burst's first word waits up to this long for a tone to end.
const LONGEST_WAIT_FOR_TONE: usize = 300 * SAMPLES_A_MS;
/// A tone that sounds during a burst's first words, this long, is turned down by the next constant.
const FIRST_WORDS: u64 = 1000 * SAMPLES_A_MS as u64;
const UNDER_FIRST_WORDS_DB: f32 = -15.0;

struct Playing {
    id: u32,
    talker: u32,
    stream: JitterBuffer,
    cut: bool,
    /// The samples for which the stream has waited for a tone.
    held_for: usize,
}

/// Buffers, decodes and mixes everything that one speaker plays.
#[derive(Default)]
pub struct Player {
    playing: Vec<Playing>,
    /// What was learned of each talker's link, the latest last.
    links: VecDeque<(u32, Jitter)>,
    tones: Tones,
    tone_volume_db: f32,
    playback: Option<Playback>,
    /// What is still to be played of an announcement.
    announcement: VecDeque<f32>,
    limiter: Limiter,
    clock: f64,
    was_playing: bool,
    finished: PlayoutStats,
}

impl Player {
    /// Puts a packet into its stream's jitter buffer, and returns what to ask the talker for.
    pub fn receive(&mut self, arrival: Arrival<'_>) -> Result<Option<Missing>, CodecError> {
        let index = match self.playing.iter().position(|playing| playing.id == arrival.stream) {
            Some(index) => index,
            None => self.open(arrival.stream, arrival.talker)?,
        };
        Ok(self.playing[index].stream.insert(arrival))
    }

    fn open(&mut self, id: u32, talker: u32) -> Result<usize, CodecError> {
        self.playback = None;
        if self.playing.len() == MAX_STREAMS {
            self.close(0);
        }
        // A new talker starts with what was learnt of the last one, since their links are most
        // likely alike.
        let known = self.links.iter().find(|(known, _)| *known == talker).or(self.links.back());
        let stream =
            JitterBuffer::new(known.map(|(_, jitter)| jitter.clone()).unwrap_or_default())?;
        self.playing.push(Playing { id, talker, stream, cut: false, held_for: 0 });
        Ok(self.playing.len() - 1)
    }

    fn close(&mut self, index: usize) {
        let PlayoutStats { decoded, missed, .. } = self.playing.remove(index).stream.tally;
        self.finished.decoded += decoded;
        self.finished.missed += missed;
    }

    /// Says that no more of a stream will come. The rest of it plays out, unless it is `cut`.
    pub fn end(&mut self, stream: u32, cut: bool) {
        let Some(playing) = self.playing.iter_mut().find(|playing| playing.id == stream) else {
            return;
        };
        playing.stream.ended = true;
        playing.cut = cut;
        self.links.retain(|(talker, _)| *talker != playing.talker);
        if self.links.len() == TALKERS_REMEMBERED {
            self.links.pop_front();
        }
        self.links.push_back((playing.talker, playing.stream.jitter.clone()));
    }

    /// Plays a tone. Each note is its pitch in hertz and its length in milliseconds.
    pub fn sound(&mut self, notes: &[(u16, u16)]) {
        self.tones.add(notes, amplitude(self.tone_volume_db), false);
    }

    /// As [`Player::sound`], but still heard beside speech however far the tones are turned down.
    pub fn sound_warning(&mut self, notes: &[(u16, u16)]) {
        self.tones.add(notes, amplitude(self.tone_volume_db.max(QUIETEST_WARNING_DB)), false);
    }

    /// As [`Player::sound`], but loud enough to notice however far the volume is turned down.
    pub fn sound_alarm(&mut self, notes: &[(u16, u16)]) {
        let boost = amplitude(QUIETEST_ALARM_DB) / self.limiter.gain.max(f32::EPSILON);
        self.tones.add(notes, boost.max(amplitude(self.tone_volume_db)), true);
    }

    /// Ends what [`Player::sound_alarm`] began.
    pub fn end_alarms(&mut self) {
        self.tones.end_alarms();
    }

    /// Plays a sound beside everything else, in place of any earlier announcement.
    pub fn announce(&mut self, sound: Vec<f32>) {
        self.announcement = sound.into();
    }

    /// Plays a recording until live speech comes, in place of any earlier one. `None` stops it.
    pub fn play_recording(&mut self, recording: Option<Arc<Recording>>) -> Result<(), CodecError> {
        self.playback = recording.map(Playback::new).transpose()?;
        Ok(())
    }

    /// Drops all speech at once, because another speaker has taken over.
    pub fn cut_speech(&mut self) {
        self.playing.iter_mut().for_each(|playing| playing.cut = true);
        self.playback = None;
    }

    /// Sets the gain of tones against that of speech.
    pub fn set_tone_volume_db(&mut self, decibels: f32) {
        self.tone_volume_db = decibels;
    }

    /// Sets the gain of everything that is played.
    pub fn set_volume_db(&mut self, decibels: f32) {
        self.limiter.gain = amplitude(decibels);
    }

    /// Whether [`Player::fill`] would give only silence until something arrives.
    pub fn is_idle(&self) -> bool {
        self.playing.is_empty()
            && self.tones.is_silent()
            && self.announcement.is_empty()
            && self.playback.is_none()
    }

    /// Writes the sound that begins at `now`.
    pub fn fill(&mut self, now: Duration, out: &mut [f32]) {
        let error = samples_in(now) as f64 - self.clock;
        let snaps = if self.was_playing { CLOCK_SNAPS } else { CLOCK_SNAPS_WHEN_IDLE };
        self.clock += if error.abs() > snaps { error } else { error * CLOCK_FOLLOWS };
        out.fill(0.0);
        for playing in &mut self.playing {
            let has_begun = playing.stream.played_for().is_some();
            if !has_begun && !self.tones.is_silent() && playing.held_for < LONGEST_WAIT_FOR_TONE {
                playing.held_for += out.len();
            } else if playing.cut {
                let mut last = vec![0.0; out.len()];
                playing.stream.mix_into(self.clock as i64, &mut last);
                let fading = last
                    .iter()
                    .enumerate()
                    .map(|(n, sample)| sample * (1.0 - n as f32 / last.len() as f32));
                out.iter_mut().zip(fading).for_each(|(out, sample)| *out += sample);
            } else {
                playing.stream.mix_into(self.clock as i64, out);
            }
        }
        while let Some(index) =
            self.playing.iter().position(|playing| playing.cut || playing.stream.is_finished())
        {
            self.close(index);
        }
        self.playback.take_if(|playback| !playback.mix_into(out));
        let mut played = self.playing.iter().filter_map(|playing| playing.stream.played_for());
        let ducking = amplitude(if played.any(|samples| samples < FIRST_WORDS) {
            UNDER_FIRST_WORDS_DB
        } else {
            0.0
        });
        self.tones.mix_into(out, ducking);
        let announced = self.announcement.drain(..out.len().min(self.announcement.len()));
        out.iter_mut().zip(announced).for_each(|(out, sample)| *out += sample * ducking);
        self.limiter.apply(out);
        self.clock += out.len() as f64;
        self.was_playing = !self.is_idle();
    }

    /// The statistics of all streams so far. `playing` is that of the newest stream.
    pub fn tally(&self) -> PlayoutStats {
        self.playing.iter().map(|playing| playing.stream.tally).fold(self.finished, |sum, one| {
            PlayoutStats {
                decoded: sum.decoded + one.decoded,
                missed: sum.missed + one.missed,
                playing: one.playing,
            }
        })
    }
}
