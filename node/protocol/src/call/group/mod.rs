//! Group calls (TS 24.379 clause 10).

pub(crate) mod ack_setup;
pub(crate) mod call;
pub(crate) mod talkgroup;

mod ack_policy;

pub(crate) mod setup;
#[cfg(test)]
mod tests;

/// Borrows the parts of a talkgroup that the call's messages describe, and leaves the call itself
/// free to be changed.
macro_rules! call_info {
    ($talkgroup:expr) => {
        &crate::call::group::call::CallInfo {
            group: &$talkgroup.group,
            group_id: $talkgroup.id,
            call_type: $talkgroup.call_type(),
            changer: $talkgroup.emergency.begun_by().last(),
        }
    };
}
pub(crate) use call_info;
