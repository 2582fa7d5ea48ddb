//! A mistake in a text file.

use miette::{Diagnostic, NamedSource, SourceSpan};

use crate::advice::suggestion;

/// A mistake in a text file, with its line and perhaps advice.
#[derive(Clone, Debug, thiserror::Error, Diagnostic)]
#[error(transparent)]
#[diagnostic(transparent)]
pub struct ConfigError(Box<Marked>);

#[derive(Clone, Debug, thiserror::Error, Diagnostic)]
#[error("{}, line {line}: {message}", file.name())]
struct Marked {
    message: String,
    line: usize,
    #[source_code]
    file: NamedSource<String>,
    #[label]
    span: Option<SourceSpan>,
    #[help]
    help: Option<String>,
}

impl ConfigError {
    pub(crate) fn new(
        message: String,
        line: usize,
        file: NamedSource<String>,
        span: Option<SourceSpan>,
    ) -> ConfigError {
        ConfigError(Box::new(Marked { message, line, file, span, help: None }))
    }

    /// The line of the mistake, from 1.
    pub fn line(&self) -> usize {
        self.0.line
    }

    /// The message without its place in the file.
    pub fn plain(&self) -> String {
        self.0
            .help
            .iter()
            .fold(self.0.message.clone(), |message, help| format!("{message}; {help}"))
    }

    /// Adds advice on how to mend the mistake.
    pub fn advise(mut self, help: impl Into<String>) -> ConfigError {
        self.0.help = Some(help.into());
        self
    }

    /// Suggests the known name that `given` is most like, or else lists them.
    pub fn suggest<'a>(self, given: &str, known: impl IntoIterator<Item = &'a str>) -> ConfigError {
        self.advise(suggestion(given, known))
    }
}

impl From<ConfigError> for talkaround_store::Error {
    fn from(mistake: ConfigError) -> Self {
        Self::Mistake(Box::new(mistake))
    }
}
