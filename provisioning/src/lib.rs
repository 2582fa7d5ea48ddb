//! Fleet files, the rosters that fill them, and the authority that turns them into bundles.

mod authority;
mod fleet;
mod passphrase;
pub mod roster;

pub use authority::{
    Authority, CaughtUp, FleetStatus, GroupStatus, InMemoryAuthority, Issued, Rehearsed,
    Revocation, RevokedStatus, Unlocked, UserStatus, rehearse,
};
pub use fleet::Fleet;
pub use passphrase::is_weak_passphrase;
