//! What a sound server sends on an open stream: samples, requests for samples, and news of changes.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pulseaudio::protocol::{
    self as wire, Command, CommandTag, SubscriptionEventFacility, SubscriptionEventType,
};

use super::ServerError;
use crate::audio::stream::Shared;

pub(super) const SAMPLE_OCTETS: usize = size_of::<f32>();
const MAX_MESSAGE_OCTETS: u32 = 16 << 20;
/// No stream's buffer in PulseAudio is larger than this.
const MOST_SAMPLES_WANTED: usize = (4 << 20) / SAMPLE_OCTETS;
const COMMANDS: u32 = u32::MAX;

pub(super) struct Messages {
    pub version: u16,
    /// The server's number for the stream.
    pub index: u32,
    pub is_pinned: bool,
    /// The start of a message whose rest is still to come.
    pub received: Vec<u8>,
    /// Takes a microphone's samples.
    pub heard: Option<rtrb::Producer<f32>>,
    pub shared: Arc<Shared>,
}

/// Adds a request for so many octets to the samples that are wanted, and returns its samples.
pub(super) fn record_request(shared: &Shared, octets: u32) -> usize {
    let room = MOST_SAMPLES_WANTED.saturating_sub(shared.wanted.load(Relaxed));
    let samples = (octets as usize / SAMPLE_OCTETS).min(room);
    shared.wanted.fetch_add(samples, Relaxed);
    samples
}

/// Whether we act on a command. No other is decoded, because for some the decoder allocates whatever
/// length the message claims.
fn is_known(mut command: &[u8], version: u16) -> bool {
    matches!(
        wire::TagStructReader::new(&mut command, version).read_enum(),
        Ok(CommandTag::Request
            | CommandTag::Underflow
            | CommandTag::PlaybackStreamKilled
            | CommandTag::RecordStreamKilled
            | CommandTag::PlaybackStreamMoved
            | CommandTag::RecordStreamMoved
            | CommandTag::SubscribeEvent)
    )
}

impl Messages {
    /// Acts on each whole message in `received`, and leaves the rest there.
    pub(super) fn handle_whole_messages(&mut self) -> Result<(), ServerError> {
        let mut rest = self.received.as_slice();
        while let Some((mut head, behind)) = rest.split_at_checked(wire::DESCRIPTOR_SIZE) {
            let wire::Descriptor { length, channel, .. } = wire::read_descriptor(&mut head)?;
            if length > MAX_MESSAGE_OCTETS {
                return Err(ServerError::TooLong);
            }
            let Some((body, next)) = behind.split_at_checked(length as usize) else { break };
            if channel == COMMANDS {
                self.handle_command(body)?;
            } else {
                let samples = body.as_chunks().0.iter().map(|sample| f32::from_le_bytes(*sample));
                self.shared.captured(samples, self.heard.as_mut());
            }
            rest = next;
        }
        self.received.drain(..self.received.len() - rest.len());
        Ok(())
    }

    fn handle_command(&self, mut body: &[u8]) -> Result<(), ServerError> {
        let shared = &self.shared;
        if !is_known(body, self.version) {
            return Ok(());
        }
        let Ok((_, command)) = Command::read_tag_prefixed(&mut body, self.version) else {
            return Ok(());
        };
        match command {
            Command::Request(request) => {
                shared.called(record_request(shared, request.length));
            }
            Command::Underflow(_) if shared.active.load(Relaxed) => {
                shared.xruns.fetch_add(1, Relaxed);
            }
            Command::PlaybackStreamKilled(_) | Command::RecordStreamKilled(_) => {
                return Err(ServerError::Ended);
            }
            Command::PlaybackStreamMoved(_) | Command::RecordStreamMoved(_) if self.is_pinned => {
                return Err(ServerError::Ended);
            }
            Command::SubscribeEvent(event) => self.handle_change(&event),
            _ => {}
        }
        Ok(())
    }

    fn handle_change(&self, event: &wire::SubscriptionEvent) {
        let shared = &self.shared;
        let changed = match event.event_facility {
            SubscriptionEventFacility::SinkInput | SubscriptionEventFacility::SourceOutput => {
                if event.index != Some(self.index) {
                    return;
                }
                &shared.volumes_changed
            }
            SubscriptionEventFacility::Server => &shared.devices_changed,
            _ if event.event_type == SubscriptionEventType::Changed => &shared.volumes_changed,
            _ => &shared.devices_changed,
        };
        changed.store(true, Relaxed);
    }
}

/// Reads the input as what a server sends on a stream, in pieces that cut its messages.
#[cfg(feature = "fuzzing")]
pub fn sound_server(octets: &[u8]) {
    let (heard, _microphone) = rtrb::RingBuffer::new(64);
    let shared = Arc::new(Shared { active: true.into(), ..Shared::default() });
    let mut messages = Messages {
        version: wire::MAX_VERSION,
        index: 0,
        is_pinned: true,
        received: Vec::new(),
        heard: Some(heard),
        shared: shared.clone(),
    };
    _ = octets.chunks(31).try_for_each(|piece| {
        messages.received.extend(piece);
        messages.handle_whole_messages()
    });
    assert!(shared.wanted.load(Relaxed) <= MOST_SAMPLES_WANTED);
}
