//! Everything that wakes the driver.

use std::sync::Arc;

use talkaround_device::{ClientId, Input};
use talkaround_protocol::api::Subject;
use talkaround_protocol::{LinkId, Origin};
use tokio::sync::mpsc;

/// Something from this machine. These have a queue of their own, so that they never wait behind
/// frames.
pub(crate) enum Message {
    Connected {
        client: ClientId,
        lines: mpsc::Sender<Arc<str>>,
    },
    Line {
        client: ClientId,
        line: Vec<u8>,
    },
    Disconnected {
        client: ClientId,
    },
    #[cfg(feature = "libp2p")]
    Infrastructure {
        up: bool,
    },
    Input(Input),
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
pub(crate) struct Inbox(pub mpsc::Sender<Message>);

impl Inbox {
    /// Sends an input from a thread outside tokio. Returns whether the driver is still running.
    pub(crate) fn post(&self, input: Input) -> bool {
        self.0.blocking_send(Message::Input(input)).is_ok()
    }

    /// Sends an input unless the driver is behind, for a thread that must not wait.
    pub(crate) fn offer(&self, input: Input) {
        _ = self.0.try_send(Message::Input(input));
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    pub(crate) fn set_warning(&self, subject: Subject, message: Option<String>) {
        self.post(Input::Warning(subject, message));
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
