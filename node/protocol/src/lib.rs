//! The handset's mind: link frames, the floor, calls, emergencies and presence.
//!
//! It does no I/O and reads no clock. A driver gives a [`Handset`] frames, commands, speech and
//! the time, and carries out its [`Output`]s.

pub mod api;
mod call;
mod context;
pub mod crypto;
mod directory;
mod emergency;
mod floor;
pub mod geo;
mod handset;
mod ids;
mod introductions;
mod link;
mod location;
mod loss;
mod memory;
mod output;
mod presence;
pub mod profile;
mod repeat;
mod table;
mod time;
mod tone;
mod update;
mod wire;

pub use floor::MAX_QUEUE_DEPTH;
pub use handset::{Handset, Options, Setup, SetupError};
pub use ids::{Identity, NameTag};
pub use link::frame::{Class, Datagram, HopKey, MAX_FRAME_OCTETS};
pub use link::sessions::{HighWater, MAX_SESSIONS, SESSIONS_OF_ONE_HANDSET};
pub use memory::Memory;
pub use output::{
    Audio, Captured, Conditions, LinkId, Output, Packet, Reception, Speech, Transmit,
};
pub use presence::airtime;
pub use time::Time;
pub use tone::Tone;
