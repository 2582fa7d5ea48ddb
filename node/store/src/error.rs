//! What can go wrong, each with its cause and its remedy.

use std::io;
use std::path::{Path, PathBuf};

use miette::Diagnostic;

use crate::text::ConfigError;

const WRONG_PASSPHRASE: &str = "wrong passphrase for";

/// A failure, with its cause and its remedy.
#[derive(Debug, thiserror::Error, Diagnostic)]
pub enum Error {
    #[error(transparent)]
    #[diagnostic(transparent)]
    ConfigError(#[from] ConfigError),
    #[error("cannot {verb} {}: {cause}", path.display())]
    Io { verb: &'static str, path: PathBuf, cause: io::Error },
    #[error("{} has format version {version}, and this program knows only up to {known}", path.display())]
    #[diagnostic(help("upgrade talkaround"))]
    Newer { path: PathBuf, version: u32, known: u32 },
    #[error("{cause}")]
    #[diagnostic(help("{remedy}"))]
    Refused { cause: String, remedy: String },
}

impl Error {
    /// An error that says what is wrong, and what the user can do about it.
    pub fn refused(cause: impl Into<String>, remedy: impl Into<String>) -> Error {
        Error::Refused { cause: cause.into(), remedy: remedy.into() }
    }

    /// Makes a function for `map_err`, which names the file and what was being done to it.
    pub fn io(verb: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::Io { verb, path: path.to_owned(), cause }
    }

    pub(crate) fn wrong_passphrase(path: &Path, remedy: &str) -> Error {
        Error::refused(format!("{WRONG_PASSPHRASE} {}", path.display()), remedy)
    }

    /// Whether another passphrase might succeed.
    pub fn is_wrong_passphrase(&self) -> bool {
        matches!(self, Error::Refused { cause, .. } if cause.starts_with(WRONG_PASSPHRASE))
    }

    pub(crate) fn newer(path: &Path, version: u32, known: u32) -> Error {
        Error::Newer { path: path.to_owned(), version, known }
    }
}
