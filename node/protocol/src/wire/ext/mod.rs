//! Our own messages, for what the standard lacks. postcard codes them by position, so the order of
//! every field and variant here is part of the format on the air.

pub(crate) mod alert;
pub(crate) mod call;
pub(crate) mod emergency;
pub(crate) mod floor;
pub(crate) mod hello;
pub(crate) mod location;
pub(crate) mod remote;
pub(crate) mod routing;
pub(crate) mod text;
pub(crate) mod update;
pub(crate) mod words;
