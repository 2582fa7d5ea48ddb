//! What can go wrong, each with its cause and its remedy.

use std::io;
use std::path::{Path, PathBuf};

use miette::Diagnostic;

/// A failure, with its cause and its remedy.
#[derive(Debug, thiserror::Error, Diagnostic)]
pub enum Error {
    /// A mistake in a file that a person wrote, which shows its own line.
    #[error("{0}")]
    #[diagnostic(transparent)]
    Mistake(Box<dyn Diagnostic + Send + Sync>),
    #[error("cannot {verb} {}: {cause}", path.display())]
    Io { verb: &'static str, path: PathBuf, cause: io::Error },
    #[error("{} has format version {version}, and this program knows only up to {known}", path.display())]
    #[diagnostic(help("upgrade talkaround"))]
    Newer { path: PathBuf, version: u32, known: u32 },
    #[error("wrong passphrase for {}", path.display())]
    #[diagnostic(help("{remedy}"))]
    WrongPassphrase { path: PathBuf, remedy: String },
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

    /// An error for a file whose format is of a later version than `known`.
    pub fn newer(path: &Path, version: u32, known: u32) -> Error {
        Error::Newer { path: path.to_owned(), version, known }
    }
}
