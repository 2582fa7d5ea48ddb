//! The warnings that stand, and the fault tone by which a user without a screen learns of a bad
//! microphone or button.

use std::collections::BTreeMap;
use std::time::Duration;

use talkaround_protocol::api::{Event, Subject};
use talkaround_protocol::{Time, Tone};
use talkaround_voice::MicrophoneFault;

use crate::effects::Effects;
use crate::input::{Port, PortState};
use crate::output::Output;

/// A talker whose microphone is dead is told again this often.
const REMIND_TALKER_EVERY: Duration = Duration::from_secs(3);
/// A handset with no screen tells of a dead button or microphone this often.
const REMIND_WEARER_EVERY: Duration = Duration::from_secs(60);
/// A port that takes longer than this to open is taken to hang.
const HANGS_AFTER: Duration = Duration::from_secs(3);
const SILENT: &str = "the microphone gives only silence; is it muted or unplugged?";
const CLIPS: &str = "the microphone clips, which distorts your voice; turn it down in the computer's sound settings, or hold it further away";

/// What decides whether a fault matters to the user now.
#[derive(Clone, Copy)]
pub(crate) struct Situation {
    /// The user has the floor, for their own voice and not for the gateway.
    pub is_talking: bool,
    pub is_worn: bool,
    pub has_headset: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Faults {
    warnings: BTreeMap<Subject, String>,
    /// The name of each port that is open.
    names: BTreeMap<Port, String>,
    /// When each port that is being opened will count as hanging.
    hangs_at: BTreeMap<Port, Time>,
    pub microphone_fault: Option<MicrophoneFault>,
    /// The warnings that have begun or changed since the last review.
    news: Vec<Subject>,
    /// The user has been granted the floor since the last review.
    pub is_newly_granted: bool,
    /// When the fault tone last sounded, and when it is to sound again.
    sounded: Option<Time>,
    remind_at: Option<Time>,
}

/// Whether a warning is about a port that a headset stands in for.
fn is_spare(subject: &Subject, has_headset: bool) -> bool {
    use Subject::{Microphone, MutedMicrophone, MutedSpeaker, Speaker};
    has_headset && matches!(subject, Microphone | MutedMicrophone | Speaker | MutedSpeaker)
}

/// Whether a warning means that the user's speech is not picked up.
fn is_about_microphone(subject: &Subject, has_headset: bool) -> bool {
    matches!(subject, Subject::Microphone | Subject::MutedMicrophone | Subject::Silence)
        && !is_spare(subject, has_headset)
}

fn warning(subject: &Subject, message: String) -> Event {
    Event::Warning { about: subject.to_string(), message }
}

impl Faults {
    /// Sets or clears a warning. An event is emitted only when the warning begins, changes or ends,
    /// so that logs stay small.
    pub(crate) fn set(&mut self, fx: &mut Effects, subject: Subject, message: Option<String>) {
        match message {
            _ if self.warnings.get(&subject) == message.as_ref() => {}
            Some(message) => {
                fx.emit(warning(&subject, message.clone()));
                self.news.push(subject.clone());
                self.warnings.insert(subject, message);
            }
            None => {
                self.warnings.remove(&subject);
                fx.emit(Event::Recovered { about: subject.to_string() });
            }
        }
    }

    pub(crate) fn has(&self, subject: &Subject) -> bool {
        self.warnings.contains_key(subject)
    }

    /// The name of a port, while it is open.
    pub(crate) fn name_of(&self, port: Port) -> Option<&String> {
        self.names.get(&port)
    }

    pub(crate) fn handle_port(
        &mut self,
        now: Time,
        fx: &mut Effects,
        port: Port,
        state: PortState,
    ) {
        self.hangs_at.remove(&port);
        match state {
            PortState::Opening => _ = self.hangs_at.insert(port, now + HANGS_AFTER),
            PortState::Open(name) => {
                self.names.insert(port, name);
                self.set(fx, port.subject(), None);
            }
            PortState::Failed(cause) => self.do_without(fx, port, &cause),
        }
    }

    fn do_without(&mut self, fx: &mut Effects, port: Port, cause: &str) {
        self.names.remove(&port);
        let subject = port.subject();
        let message = format!("running without a {subject}: {cause}");
        self.set(fx, subject, Some(message));
    }

    /// Warns of what is wrong with the microphone's sound. `is_starved` says that none comes at all.
    pub(crate) fn judge_microphone(&mut self, fx: &mut Effects, is_starved: bool) {
        let fault = if is_starved { Some(MicrophoneFault::Dead) } else { self.microphone_fault };
        let message = |kind, text: &str| (fault == Some(kind)).then(|| text.to_owned());
        self.set(fx, Subject::Silence, message(MicrophoneFault::Dead, SILENT));
        self.set(fx, Subject::Clipping, message(MicrophoneFault::Clipping, CLIPS));
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, fx: &mut Effects) {
        let hanging: Vec<_> = self.hangs_at.extract_if(.., |_, at| now >= *at).collect();
        for (port, _) in hanging {
            if !self.warnings.contains_key(&port.subject()) {
                self.do_without(fx, port, "it does not answer");
            }
        }
    }

    /// Whether a review could find anything to tell.
    pub(crate) fn needs_review(&self) -> bool {
        !self.warnings.is_empty()
            || self.remind_at.is_some()
            || self.is_newly_granted
            || !self.news.is_empty()
    }

    /// Sounds the fault tone for what is new, and again for what lasts.
    pub(crate) fn review(&mut self, now: Time, fx: &mut Effects, situation: Situation) {
        let Situation { is_talking, is_worn, has_headset } = situation;
        let is_microphone = |subject: &Subject| is_about_microphone(subject, has_headset);
        let is_button = |subject: &Subject| matches!(subject, Subject::Button(_));
        let news = std::mem::take(&mut self.news);
        let has_talkers_news =
            std::mem::take(&mut self.is_newly_granted) || news.iter().any(is_microphone);
        let dead_microphone = self.warnings.iter().find(|(subject, _)| is_microphone(subject));
        let unheard = dead_microphone.filter(|_| is_talking);
        let every = if unheard.is_some() {
            Some(REMIND_TALKER_EVERY)
        } else {
            let is_broken = dead_microphone.is_some() || self.warnings.keys().any(is_button);
            (is_worn && is_broken).then_some(REMIND_WEARER_EVERY)
        };
        let has_waited = |span| self.sounded.is_none_or(|at| now - at >= span);
        let is_heard_of = |subject: &Subject| {
            matches!(subject, Subject::Clipping | Subject::Forgotten)
                || is_button(subject)
                || is_worn && is_microphone(subject)
        };
        let mut sounds = every.is_some_and(has_waited)
            || news.iter().any(is_heard_of) && has_waited(REMIND_TALKER_EVERY);
        if let Some((subject, cause)) = unheard.filter(|_| has_talkers_news) {
            let event = warning(subject, format!("nobody can hear you: {cause}"));
            fx.output(Output::Event(Box::new(event)));
            sounds = true;
        }
        if sounds {
            self.sounded = Some(now);
            fx.insist_on_tone(Tone::Fault);
        }
        self.remind_at = self.sounded.zip(every).map(|(at, every)| at + every);
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.hangs_at.values().copied().fold(self.remind_at.unwrap_or(Time::NEVER), Time::min)
    }

    /// An event for each warning that stands.
    pub(crate) fn events(&self) -> impl Iterator<Item = Event> {
        self.warnings.iter().map(|(subject, message)| warning(subject, message.clone()))
    }

    /// The warnings for a status, by what they are about.
    pub(crate) fn shown(&self, has_headset: bool) -> BTreeMap<String, String> {
        let in_use = self.warnings.iter().filter(|(subject, _)| !is_spare(subject, has_headset));
        in_use.map(|(subject, message)| (subject.to_string(), message.clone())).collect()
    }
}
