//! The terminal and web consoles of a handset. They know nothing but its control socket.

mod client;
pub mod gpx;
pub mod terminal;
pub mod web;
pub mod words;

pub use client::{Client, ClientError, Line};
