//! What handsets tell each other of their credentials and keys.

pub(crate) mod check;
pub(crate) mod credentials;
#[cfg(test)]
mod tests;
