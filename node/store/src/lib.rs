//! What a handset keeps on disk: the bundles that it installs, its state folder and its audit log.
//!
//! The authority writes bundles, and the reports read logs, through this crate too. So each format
//! is in one place.

pub mod audit;
pub mod bundle;
pub mod database;
mod envelope;
mod error;
pub mod files;
pub mod keys;
pub mod output;
pub mod passphrase;
mod random;
mod state;
mod text;
mod vault;

pub use bundle::Bundle;
pub use envelope::Enveloped;
pub use error::Error;
pub use random::{system_rng, system_seed};
pub use state::{Installation, Store};
pub use text::printable;
pub use vault::{Effort, Vault};
