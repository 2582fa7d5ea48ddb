//! Fleet files, the authority that turns them into bundles, and the folder that a handset keeps
//! its profiles in.

pub mod audit;
mod authority;
mod bundle;
mod envelope;
mod error;
pub mod files;
mod fleet;
pub mod roster;
mod store;
mod suggesting;
pub mod text;
mod vault;

pub use authority::{
    Authority, InMemoryAuthority, Issued, Rehearsed, Revocation, Unlocked, rehearse,
};
pub use bundle::{Bundle, GroupSummary, Summary, read_authority_key};
pub use error::Error;
pub use fleet::Fleet;
pub use store::{Installation, Store};
pub use vault::{generate_passphrase, system_seed};

/// The earlier name of [`InMemoryAuthority`].
pub use InMemoryAuthority as Rehearsal;
