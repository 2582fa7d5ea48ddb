//! What every state machine shares: who this handset is, and where results go.

pub(crate) mod calendar;
pub(crate) mod effects;
pub(crate) mod local;
pub(crate) mod output;
pub(crate) mod rows;
pub(crate) mod saved;
pub(crate) mod saved_alerts;
pub(crate) mod tone;
