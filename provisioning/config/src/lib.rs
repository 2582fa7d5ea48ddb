//! Text files as editors save them, and mistakes in them shown at their line.

mod advice;
mod duration;
mod error;
mod source;

pub use advice::{listed, suggestion};
pub use duration::ConfigDuration;
pub use error::ConfigError;
pub use source::{MAX_TEXT_MIB, Source, with_line_feeds};

/// Declares tables of a TOML file whose keys are all optional, in kebab case, and the only ones
/// allowed.
#[macro_export]
macro_rules! toml_tables {
    ($($name:ident { $($(#[$attribute:meta])* $field:ident: $kind:ty),+ $(,)? })+) => {$(
        #[derive(Clone, Debug, Default, serde::Deserialize)]
        #[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
        pub(super) struct $name {
            $($(#[$attribute])* pub $field: $kind),+
        }
    )+};
}
