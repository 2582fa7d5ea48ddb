//! Keeps the last bursts that were played, in memory only, to play them again.

use std::collections::VecDeque;
use std::sync::Arc;

use talkaround_protocol::api::{CommandError, HeardBurst};
use talkaround_protocol::profile::Member;
use talkaround_protocol::{Speech, Time};
use talkaround_voice::Recording;

const BURSTS_KEPT: usize = 20;

#[derive(Clone)]
pub(crate) struct Burst {
    pub stream: u32,
    pub recording: Arc<Recording>,
    talker: Arc<Member>,
    group: Option<Arc<str>>,
    began: Time,
}

/// The newest burst is first.
#[derive(Clone, Default)]
pub(crate) struct Bursts(VecDeque<Burst>);

impl Bursts {
    pub(crate) fn record(&mut self, now: Time, speech: &Speech) {
        let index = self.0.iter().position(|burst| burst.stream == speech.stream);
        if index.is_none() {
            self.0.truncate(BURSTS_KEPT - 1);
            self.0.push_front(Burst {
                stream: speech.stream,
                recording: Arc::default(),
                talker: speech.member.clone(),
                group: speech.group.clone(),
                began: now,
            });
        }
        Arc::make_mut(&mut self.0[index.unwrap_or(0)].recording)
            .push(speech.timestamp, &speech.payload);
    }

    /// The burst of this stream, or with `None` the last.
    pub(crate) fn find(&self, stream: Option<u32>) -> Result<&Burst, CommandError> {
        let found = self.0.iter().find(|burst| stream.is_none_or(|stream| stream == burst.stream));
        found.ok_or(CommandError::Unfit(match stream {
            Some(_) => "that burst is no longer kept",
            None => "nothing has been heard yet",
        }))
    }

    /// `replaying` is the stream that is being played again.
    pub(crate) fn statuses(&self, now: Time, replaying: Option<u32>) -> Vec<HeardBurst> {
        let status = |burst: &Burst| HeardBurst {
            id: burst.stream,
            user: burst.talker.name(),
            alias: burst.talker.alias(),
            group: burst.group.as_deref().map(str::to_owned),
            age_s: (now - burst.began).as_secs() as u32,
            length_s: (burst.recording.length().as_secs_f32() * 10.0).round() / 10.0,
            replaying: replaying == Some(burst.stream),
        };
        self.0.iter().map(status).collect()
    }
}
