//! Reads a text file, and points at places in it.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use miette::NamedSource;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use talkaround_store::{Error, files, printable};

use crate::error::ConfigError;

/// The size of the largest text file that is read.
pub const MAX_TEXT_MIB: u64 = 16;
/// The parser's own messages speak of its grammar: it tells `relay = no` about `nan`.
const HOW_TO_WRITE: &str =
    r#"a value is written as "text in straight quotes", ["a", "list"], 120, true or false"#;

/// Ends every line with a line feed alone, whichever system saved the text. Old Windows tools end
/// a file with Ctrl-Z, which is dropped.
pub fn with_line_feeds(text: &str) -> String {
    text.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n")
}

/// A text file and its name.
#[derive(Clone, Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    /// Reads a text file in UTF-8 or UTF-16.
    pub fn read(path: &Path) -> Result<Source, Error> {
        Ok(Source::decode(&path.display().to_string(), &files::read(path, MAX_TEXT_MIB)?)?)
    }

    /// Decodes the octets of a text file that is called `name`.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Source, ConfigError> {
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(bytes);
        let source = Source { name: name.to_owned(), text: with_line_feeds(&text) };
        // UTF-16 without its byte-order mark passes for UTF-8 that is full of zeros.
        let is_foreign = |c| c == '\0' || is_damaged && c == char::REPLACEMENT_CHARACTER;
        let Some(at) = source.text.find(is_foreign) else { return Ok(source) };
        let message = "this is not UTF-8, and the file does not say what else it is";
        Err(source.mistake(at..at, message).advise("save it as UTF-8"))
    }

    /// The line, from 1, that an offset is in.
    pub fn line_of(&self, offset: usize) -> usize {
        self.text[..self.text.floor_char_boundary(offset)].matches('\n').count() + 1
    }

    fn line_around(&self, offset: usize) -> Range<usize> {
        let at = self.text.floor_char_boundary(offset);
        let start = self.text[..at].rfind('\n').map_or(0, |newline| newline + 1);
        start..self.text[at..].find('\n').map_or(self.text.len(), |newline| at + newline)
    }

    /// Makes an error that points at `span` of the text.
    pub fn mistake(&self, span: Range<usize>, message: impl fmt::Display) -> ConfigError {
        const LONGEST_LINE_SHOWN: usize = 400;
        let start = self.text.floor_char_boundary(span.start);
        let Range { start: line_start, end: line_end } = self.line_around(start);
        let end = self.text.floor_char_boundary(span.end.clamp(start, line_end));
        // Control characters are replaced by others of the same length, so that the span still
        // points at the mistake.
        let blank = |c: char| {
            if c.is_control() && !"\n\t".contains(c) {
                "?".repeat(c.len_utf8())
            } else {
                c.to_string()
            }
        };
        let shown = self.text.lines().all(|line| line.len() <= LONGEST_LINE_SHOWN)
            && line_start < self.text.len();
        ConfigError::new(
            printable(&message.to_string()),
            self.line_of(start),
            NamedSource::new(&self.name, self.text.chars().map(blank).collect()),
            shown.then(|| (start..end).into()),
        )
    }

    /// Reads a value that stands at `span` in this file.
    pub fn read_value<'de, T: Deserialize<'de>>(
        &self,
        span: Range<usize>,
        value: impl Deserializer<'de>,
    ) -> Result<T, ConfigError> {
        T::deserialize(value).map_err(|error| self.mistake(span, error))
    }

    fn parse_toml<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        toml::from_str(&self.text).map_err(|error| {
            let span = error.span().unwrap_or_default();
            match error.message() {
                "duplicate key" => {
                    let name = self.text.get(span.clone()).unwrap_or_default();
                    self.mistake(span, format!("`{name}` is here for the second time")).advise(
                        "delete one of the two, or look for a missing [heading] above this line",
                    )
                }
                // This message lists the names that are known, and so needs no advice.
                message if message.starts_with("unknown ") => self.mistake(span, message),
                message => self.mistake(span, message).advise(HOW_TO_WRITE),
            }
        })
    }

    /// Parses a file whose `version` must be at most `known`. The version is checked first, because
    /// a newer file's keys would be reported as misspelt.
    pub fn parse_versioned_toml<T: DeserializeOwned>(&self, known: u32) -> Result<T, ConfigError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<toml::Spanned<u32>>,
        }
        let version = toml::from_str::<Versioned>(&self.text).ok().and_then(|file| file.version);
        if let Some(version) = version.filter(|version| *version.get_ref() > known) {
            let message = format!(
                "this file has format version {version}, and this program knows only up to {known}"
            );
            return Err(self.mistake(version.span(), message).advise("upgrade talkaround"));
        }
        self.parse_toml()
    }
}
