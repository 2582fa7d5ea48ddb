//! Says who has the microphone and the speaker.
//!
//! A call always does. While it is quiet, the user may have one *aside*: an echo test or a replay.
//! Live speech ends the aside, and so does the next aside. A siren or a ring ends only an echo test.

use std::sync::Arc;

use talkaround_protocol::api::{self, EchoVerdict, Event};
use talkaround_protocol::{Audio, Conditions, Packet, Time, Tone};
use talkaround_voice::{Levels, Recording};

use crate::echo_test::{self, EchoTest, Step};
use crate::effects::Effects;
use crate::output::{Output, ToMicrophone, ToSpeaker};

#[derive(Clone)]
enum Aside {
    EchoTest(EchoTest),
    Replay { stream: u32, until: Time },
}

#[derive(Clone, Default)]
pub(crate) struct Arbiter {
    aside: Option<Aside>,
    /// The capture that is going on, and the state of the link, for a microphone that takes over.
    take: Option<u32>,
    conditions: Conditions,
}

impl Arbiter {
    /// The number of the capture that is going on.
    pub(crate) fn take(&self) -> Option<u32> {
        self.take
    }

    /// Ends the aside if this needs the microphone or the user's ear.
    pub(crate) fn make_way_for(&mut self, fx: &mut Effects, audio: &Audio) {
        let must_end = match audio {
            Audio::Play(_) | Audio::StartCapture { .. } => true,
            Audio::Tone(Tone::Alert | Tone::Ringing | Tone::Emergency) => {
                self.echo_test_status().is_some()
            }
            _ => false,
        };
        if must_end {
            self.end_aside(fx);
        }
    }

    /// Gives the microphone or the speaker what is theirs.
    pub(crate) fn route(&mut self, fx: &mut Effects, audio: Audio) {
        match audio {
            Audio::StartCapture { take } => {
                self.take = Some(take);
                fx.speaker(ToSpeaker::MakeWay);
                fx.microphone(ToMicrophone::Start { take });
            }
            Audio::FinishCapture { .. } => {
                self.take = None;
                fx.microphone(ToMicrophone::Finish);
            }
            Audio::StopCapture => {
                self.take = None;
                fx.microphone(ToMicrophone::Stop);
            }
            Audio::Adapt(conditions) => {
                self.conditions = conditions;
                fx.microphone(ToMicrophone::Adapt(conditions));
            }
            Audio::Repeat { timestamp, samples } => {
                fx.microphone(ToMicrophone::Repeat { timestamp, samples })
            }
            Audio::Sent(packet) => {
                fx.output(Output::Sent { timestamp: packet.timestamp, samples: packet.samples })
            }
            Audio::Play(speech) => fx.speaker(ToSpeaker::Play(speech)),
            Audio::EndStream { stream, cut } => fx.speaker(ToSpeaker::EndStream { stream, cut }),
            Audio::Tone(tone) => fx.speaker(ToSpeaker::Tone(tone)),
            Audio::Keep(_) | Audio::Words(_) => {}
        }
    }

    /// Has a microphone that is now in use go on where the other stopped.
    pub(crate) fn hand_over(&self, fx: &mut Effects) {
        fx.microphone(ToMicrophone::Adapt(self.conditions));
        if let Some(take) = self.take {
            fx.microphone(ToMicrophone::Start { take });
        }
    }

    pub(crate) fn end_aside(&mut self, fx: &mut Effects) {
        let Some(aside) = self.aside.take() else { return };
        fx.speaker(ToSpeaker::Recording(None));
        if let Aside::EchoTest(test) = aside {
            self.route(fx, Audio::StopCapture);
            fx.emit(Event::EchoTest(test.result_so_far()));
        }
    }

    pub(crate) fn replay(
        &mut self,
        now: Time,
        fx: &mut Effects,
        stream: u32,
        recording: Arc<Recording>,
    ) {
        self.end_aside(fx);
        self.aside = Some(Aside::Replay { stream, until: now + recording.length() });
        fx.speaker(ToSpeaker::Recording(Some(recording)));
    }

    pub(crate) fn has_aside(&self) -> bool {
        self.aside.is_some()
    }

    /// The stream that is being played again.
    pub(crate) fn replaying(&self) -> Option<u32> {
        if let Some(Aside::Replay { stream, .. }) = self.aside { Some(stream) } else { None }
    }

    pub(crate) fn start_echo_test(&mut self, now: Time, fx: &mut Effects) {
        self.end_aside(fx);
        // The test is led by its tones, so they sound even if tones are off.
        fx.insist_on_tone(Tone::Granted);
        self.aside = Some(Aside::EchoTest(EchoTest::new(now)));
    }

    pub(crate) fn echo_test_status(&self) -> Option<api::EchoTest> {
        if let Some(Aside::EchoTest(test)) = &self.aside { Some(test.status()) } else { None }
    }

    pub(crate) fn record_echo(&mut self, packet: &Packet) {
        if let Some(Aside::EchoTest(test)) = &mut self.aside {
            test.record(packet);
        }
    }

    pub(crate) fn play_echo(&mut self, now: Time, fx: &mut Effects, levels: Levels) {
        if let Some(Aside::EchoTest(test)) = &mut self.aside
            && let Some(recording) = test.play(now, levels)
        {
            fx.speaker(ToSpeaker::Recording(Some(recording)));
        }
    }

    /// `is_silent` says that the microphone is known to give only silence. A test may be cut short,
    /// so only sound may end that warning, and a test does not measure such a microphone anew.
    pub(crate) fn handle_timeout(&mut self, now: Time, fx: &mut Effects, is_silent: bool) {
        if now < self.next_deadline() {
            return;
        }
        let Some(Aside::EchoTest(test)) = &mut self.aside else { return self.aside = None };
        let take = echo_test::TAKE;
        match test.advance(now) {
            Step::StartCapture => {
                if !is_silent {
                    fx.microphone(ToMicrophone::ForgetLevels);
                }
                self.route(fx, Audio::StartCapture { take });
            }
            Step::FinishCapture => self.route(fx, Audio::FinishCapture { take }),
            Step::End(result) => {
                self.aside = None;
                let is_fit = matches!(result.verdict, EchoVerdict::Good | EchoVerdict::Noisy);
                fx.insist_on_tone(if is_fit { Tone::Acknowledged } else { Tone::Fault });
                fx.emit(Event::EchoTest(result));
            }
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        match &self.aside {
            Some(Aside::EchoTest(test)) => test.until,
            Some(Aside::Replay { until, .. }) => *until,
            None => Time::NEVER,
        }
    }
}
