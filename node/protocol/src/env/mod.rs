//! What every state machine shares: who this handset is, and where results go.

pub(crate) mod output;
pub(crate) mod saved;
pub(crate) mod saved_texts;
pub(crate) mod tone;

pub(crate) mod saved_alerts;

pub(crate) mod effects;
pub(crate) mod local;
