//! A dispatcher's instructions to another user's handsets.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Action {
    Affiliate(String),
    Deaffiliate(String),
    SignOut,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Instruction {
    pub id: u32,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub id: u32,
    pub result: Result<(), Objection>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub(crate) enum Objection {
    #[error("their handset does not grant you the right")]
    NoRight,
    #[error("they are not a member of that group")]
    NotAMember,
    #[error("they are not signed in")]
    SignedOut,
    #[error("their handset did not answer")]
    NoAnswer,
}
