//! Everything that wakes the driver.

use std::sync::Arc;

use talkaround_protocol::api::Command;
use talkaround_protocol::{LinkId, Missing, Origin, Packet};
use tokio::sync::mpsc;

/// Identifies a control connection or a hardware button, either of which can hold the talk button.
pub(crate) type ClientId = u64;

/// An input from this machine. These have a queue of their own, so that they never wait behind
/// frames.
pub(crate) enum Input {
    Connected {
        client: ClientId,
        lines: mpsc::Sender<Arc<str>>,
    },
    Line {
        client: ClientId,
        line: Vec<u8>,
    },
    Gone {
        client: ClientId,
    },
    Command {
        client: ClientId,
        command: Command,
    },
    ButtonPressed {
        client: ClientId,
        purpose: Purpose,
    },
    TalkButtonReleased {
        client: ClientId,
    },
    /// The sound of an announcement is ready to be played.
    Announcement(Vec<f32>),
    Speech {
        take: u32,
        packet: Packet,
    },
    CaptureFinished {
        take: u32,
    },
    Battery(Option<u8>),
    /// A datagram on the gateway's channel.
    Outside(Vec<u8>),
    /// The player lacks some speech.
    Missing(Missing),
    /// Sets a warning, or clears it if there is no message.
    Warning {
        about: String,
        message: Option<String>,
    },
    #[cfg(feature = "libp2p")]
    OtherVersion(u8),
    #[cfg(feature = "libp2p")]
    Infrastructure {
        up: bool,
    },
}

/// A datagram that a sidelink has received.
pub(crate) struct Received {
    pub link: LinkId,
    pub bytes: Vec<u8>,
    /// A radio gives this, so that the core can answer by unicast.
    pub origin: Option<Origin>,
}

pub(crate) type Frames = mpsc::Sender<Received>;

#[derive(Clone)]
pub(crate) struct Inbox(pub mpsc::Sender<Input>);

impl Inbox {
    /// Sends an input from a thread outside tokio. Returns whether the driver is still running.
    pub(crate) fn post(&self, input: Input) -> bool {
        self.0.blocking_send(input).is_ok()
    }

    /// Sends an input unless the driver is behind, for a thread that must not wait.
    pub(crate) fn offer(&self, input: Input) {
        _ = self.0.try_send(input);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    pub(crate) fn set_warning(&self, about: &str, message: Option<String>) {
        self.post(Input::Warning { about: about.to_owned(), message });
    }
}

pub(crate) fn next_client() -> ClientId {
    static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
}

pub(crate) fn spawn(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> std::thread::JoinHandle<()> {
    std::thread::Builder::new().name(name.to_owned()).spawn(work).expect("a thread can be started")
}

/// What a hardware button is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Talk,
    Emergency,
    NextGroup,
    VolumeUp,
    VolumeDown,
}
