//! Fleet files, the authority that turns them into bundles, and the folder that a handset keeps
//! its profiles in.

pub mod audit;
mod authority;
mod bundle;
mod envelope;
mod error;
pub mod files;
mod fleet;
mod passphrase;
pub mod roster;
mod slips;
mod store;
mod suggesting;
pub mod text;
mod vault;

pub use authority::{
    Authority, CaughtUp, FleetStatus, GroupStatus, InMemoryAuthority, Issued, Rehearsed,
    Revocation, RevokedStatus, Unlocked, UserStatus, rehearse,
};
pub use bundle::{Bundle, GroupSummary, Summary, read_authority_key};
pub use error::Error;
pub use fleet::Fleet;
pub use passphrase::{generate_passphrase, is_weak_passphrase};
pub use store::{Installation, Store};
pub use vault::system_seed;

/// The earlier name of [`InMemoryAuthority`].
pub use InMemoryAuthority as Rehearsal;
