//! The protocol core of a handset: link frames, relaying, floor control, calls and emergencies.
//!
//! It does no I/O and reads no clock. A driver gives a [`Handset`] frames, commands, speech and
//! the time, and carries out its [`Output`]s.
//!
//! The folders are layers, and each imports only those below it. `docs/architecture.md` draws them,
//! and `tests/layers.rs` enforces their order.

mod account;
pub mod api;
mod base;
mod call;
mod emergency;
mod env;
mod floor;
mod handset;
mod keys;
mod link;
mod location;
mod mesh;
mod people;
pub mod profile;
mod ptt;
mod remote;
mod text;
mod update;
mod wire;

pub use account::SetupError;
pub use base::airtime::airtime;
pub use base::ids::{DeviceId, FleetId, GroupId, LinkId, NameTag, ReplayMark, UserId};
pub use base::loss::Reception;
pub use base::time::{Time, date};
pub use base::{crypto, geo};
pub use env::calendar::Boot;
pub use env::local::{Attention, Replay};
pub use env::output::{
    Audio, Captured, Conditions, MaydayWords, Missing, Output, Packet, Speech, ToStore, Transmit,
};
pub use env::rows::{Changes, SavedState};
pub use env::saved::ACCOUNT_ROW;
pub use env::tone::Tone;
pub use floor::queue::MAX_QUEUE_DEPTH;
pub use handset::{GroupChoice, Handset, Options, SavedStateV1, Setup};
pub use link::link_keys::LinkKeys;
pub use link::replay::{MAX_SESSIONS, SESSIONS_OF_ONE_HANDSET};
pub use mesh::{Origin, Relaying};
pub use wire::ext::words::Spoken;
pub use wire::frame::{Datagram, LINK_VERSION, MAX_FRAME_OCTETS, TrafficClass};
