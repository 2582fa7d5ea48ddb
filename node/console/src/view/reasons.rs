//! Why something failed, in words.

use talkaround_protocol::api::{Denial, EchoResult, EchoVerdict, Revocation, Unheard};

const CALL_ENDED: &str = "the call has ended";
const CHANNEL_FULL: &str = "the radio channel is full";

/// Says in words why nobody hears the user.
pub fn why_unheard(reason: Unheard) -> &'static str {
    match reason {
        Unheard::NoLink => "there is no network link",
        Unheard::NobodyInReach => "nobody who listens is in reach",
        Unheard::OtherKeys => "the others have different keys",
        Unheard::NoListener => "no handset reports that it plays you",
        Unheard::AlertUndelivered => "no handset has your alert yet",
        Unheard::AlertUnanswered => "nobody has answered your alert yet",
        Unheard::NotByCasualty => "the casualty's handset does not report that it plays you",
    }
}

/// Says what an echo test found, and what to do about it.
pub fn echo_result(result: &EchoResult) -> String {
    let advice = match result.verdict {
        EchoVerdict::Good => "The level is right.",
        EchoVerdict::Noisy => "The level is right, but it is noisy. Hold the microphone close.",
        EchoVerdict::TooQuiet => "Too quiet. Speak closer, or turn the microphone up.",
        EchoVerdict::TooLoud => "Too loud. Turn the microphone's gain down.",
        EchoVerdict::Clipping => {
            "The microphone clips. Hold it further away, or turn it down in the sound settings."
        }
        EchoVerdict::NoSpeech => "No speech was heard. Is the microphone muted or unplugged?",
        EchoVerdict::Interrupted => "A call or an alert interrupted the test.",
    };
    match result.speech_db.zip(result.sent_db) {
        Some((speech, sent)) => {
            format!("{advice} Speech came at {speech} dB, and goes out at {sent} dB.")
        }
        None => advice.to_owned(),
    }
}

pub(crate) fn why_denied(reason: Denial) -> &'static str {
    match reason {
        Denial::Busy => "someone else is talking",
        Denial::QueueFull => "the queue is full",
        Denial::ReceiveOnly => "you can only listen to this call",
        Denial::NoAnswer => "the talker does not hear you",
        Denial::NotAcknowledged => "not enough members acknowledged",
        Denial::CallEnded => CALL_ENDED,
        Denial::Redirected => "your button now goes somewhere else",
        Denial::ChannelBusy => CHANNEL_FULL,
    }
}

pub(crate) fn why_revoked(reason: Revocation) -> &'static str {
    match reason {
        Revocation::Overridden => "someone more urgent is talking",
        Revocation::Collision => "someone else began first",
        Revocation::TalkLimit => "your time is up",
        Revocation::CallEnded => CALL_ENDED,
        Revocation::ChannelBusy => CHANNEL_FULL,
    }
}
