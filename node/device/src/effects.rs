//! Where each part of a device puts its results.

use std::collections::VecDeque;

use talkaround_protocol::Tone;
use talkaround_protocol::api::Event;

use crate::output::{Output, ToMicrophone, ToSpeaker};

#[derive(Clone)]
pub(crate) struct Effects {
    pub outputs: VecDeque<Output>,
    /// The device's own events, which it has yet to react to, log and put out.
    pub events: VecDeque<Event>,
    pub no_tones: bool,
}

impl Effects {
    pub(crate) fn new(no_tones: bool) -> Effects {
        Effects { outputs: VecDeque::new(), events: VecDeque::new(), no_tones }
    }

    pub(crate) fn output(&mut self, output: Output) {
        self.outputs.push_back(output);
    }

    pub(crate) fn emit(&mut self, event: Event) {
        self.events.push_back(event);
    }

    pub(crate) fn microphone(&mut self, message: ToMicrophone) {
        self.output(Output::Microphone(message));
    }

    pub(crate) fn speaker(&mut self, message: ToSpeaker) {
        self.output(Output::Speaker(message));
    }

    /// Plays a tone, unless the user has turned tones off.
    pub(crate) fn play_tone(&mut self, tone: Tone) {
        if !self.no_tones {
            self.insist_on_tone(tone);
        }
    }

    /// Plays a tone without which the user would not know that something has failed.
    pub(crate) fn insist_on_tone(&mut self, tone: Tone) {
        self.speaker(ToSpeaker::Tone(tone));
    }
}
