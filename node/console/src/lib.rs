//! The terminal and web consoles of a handset. They know nothing but its control socket.

mod client;
pub mod gpx;
pub mod terminal;
mod view;
pub mod web;

pub use client::{Client, ClientError, Line};

/// The wording that the command line shares with the consoles.
pub mod words {
    pub use crate::view::events::describe;
    pub use crate::view::places::distance_m;
    pub use crate::view::reasons::{echo_result, why_unheard};
    pub use crate::view::words::plain;
}
