//! What can go wrong, each with its cause and its remedy.

use std::io;
use std::path::{Path, PathBuf};

use miette::Diagnostic;

use crate::text::Mistake;

#[derive(Debug, thiserror::Error, Diagnostic)]
pub enum Error {
    #[error(transparent)]
    #[diagnostic(transparent)]
    Mistake(#[from] Mistake),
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
    pub fn refused(cause: impl Into<String>, remedy: impl Into<String>) -> Error {
        Error::Refused { cause: cause.into(), remedy: remedy.into() }
    }

    pub fn io(verb: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::Io { verb, path: path.to_owned(), cause }
    }

    pub(crate) fn newer(path: &Path, version: u32, known: u32) -> Error {
        Error::Newer { path: path.to_owned(), version, known }
    }
}
