//! Text files as editors save them, and mistakes in them shown at their line.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use miette::{Diagnostic, NamedSource, SourceSpan};
use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer};
use talkaround_protocol::api::harmless;

use crate::slips::{self, Slip};
use crate::suggesting::{BEFORE_ADVICE, Suggesting, suggestion};
use crate::{Error, files};

pub(crate) const MAX_TEXT_MIB: u64 = 16;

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
    pub(crate) fn line(&self) -> usize {
        self.0.line
    }

    /// The message without its place in the file.
    pub(crate) fn plain(&self) -> String {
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

/// Makes text safe to show in a terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c == '\n' || c == '\t' { c } else { harmless(c) }).collect()
}

/// Escapes a cell that begins like a formula, which a spreadsheet would otherwise run.
fn inert(cell: &str) -> String {
    let is_number = cell.parse::<f64>().is_ok_and(f64::is_finite) && !cell.starts_with('+');
    let cell = printable(cell);
    if cell.trim_start().starts_with(['=', '+', '-', '@']) && !is_number || cell.starts_with('\t') {
        format!("'{cell}")
    } else {
        cell
    }
}

/// Rows of cells as CSV that a spreadsheet opens safely.
pub fn to_csv(rows: impl IntoIterator<Item = Vec<String>>) -> Vec<u8> {
    // The byte-order mark makes Excel read UTF-8; the quotes keep a cell whole where `;` separates.
    let mut csv = csv::WriterBuilder::new()
        .flexible(true)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer("\u{feff}".as_bytes().to_vec());
    for row in rows {
        csv.write_record(row.iter().map(|cell| inert(cell)))
            .expect("writing to memory cannot fail");
    }
    csv.into_inner().expect("writing to memory cannot fail")
}

/// Lists some names, and says how many more there are if they are too many to read.
pub fn listed(names: &[impl fmt::Display]) -> String {
    const MOST: usize = 20;
    let shown = names.iter().take(MOST).map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match names.len().saturating_sub(MOST) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// Converts a Unix time, and limits it to the year 9999, which is as far as RFC 3339 goes.
pub fn date(since_1970: Duration) -> SystemTime {
    UNIX_EPOCH + since_1970.min(Duration::from_secs(253_402_300_799))
}

/// Decodes UTF-8 and UTF-16. For anything else, gives the offset of the first octet that is not
/// UTF-8.
pub(crate) fn decode_unicode(bytes: &[u8]) -> Result<String, usize> {
    let zeros = |parity| {
        bytes.iter().take(400).skip(parity).step_by(2).filter(|octet| **octet == 0).count()
    };
    let mostly = |parity| zeros(parity) * 4 > bytes.len().min(400);
    let unmarked = if mostly(1) { Some(UTF_16LE) } else { mostly(0).then_some(UTF_16BE) };
    let (encoding, mark) = Encoding::for_bom(bytes)
        .or(unmarked.map(|encoding| (encoding, 0)))
        .unwrap_or((encoding_rs::UTF_8, 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    let text = text.ok_or_else(|| Encoding::utf8_valid_up_to(bytes))?;
    // DOS ends a file with Ctrl-Z.
    Ok(text.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n"))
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
        let named = |text| Source { name: name.to_owned(), text };
        decode_unicode(bytes).map(named).map_err(|at| {
            let source = named(String::from_utf8_lossy(bytes).into_owned());
            source
                .mistake(
                    at..at,
                    "this is not UTF-8 or UTF-16, and a code page cannot be told from the file",
                )
                .advise("save it as UTF-8")
        })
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
        ConfigError(Box::new(Marked {
            message: printable(&message.to_string()),
            line: self.line_of(start),
            file: NamedSource::new(&self.name, self.text.chars().map(blank).collect()),
            span: shown.then(|| (start..end).into()),
            help: None,
        }))
    }

    /// Makes a mistake of a parser's message, with advice if there is any to give.
    pub fn unknown(&self, span: Range<usize>, message: &str) -> ConfigError {
        let rest = self.text.get(span.start..).unwrap_or_default();
        if let Some((mistake, advice)) = message.rsplit_once(BEFORE_ADVICE) {
            self.mistake(span, mistake).advise(advice)
        } else if rest.starts_with(['“', '”', '‘', '„']) {
            self.mistake(span, "curly quotes, as a word processor makes them")
                .advise("use straight ones: \"like this\"")
        } else if message == "duplicate key" {
            let name = self.text.get(span.clone()).unwrap_or_default();
            self.mistake(span, format!("`{name}` is here for the second time"))
                .advise("delete one of the two, or look for a missing [heading] above this line")
        } else {
            self.mistake(span, message)
        }
    }

    /// Reads a value that stands at `span` in this file. An unknown name in it gets a suggestion.
    pub fn read_value<T: DeserializeOwned>(
        &self,
        span: Range<usize>,
        value: serde_json::Value,
    ) -> Result<T, ConfigError> {
        T::deserialize(Suggesting(value)).map_err(|error| self.unknown(span, &error.to_string()))
    }

    fn parse_toml<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        deserialize(&self.text).map_err(|error| {
            let span = error.span().unwrap_or_default();
            let as_parsed = self.unknown(span.clone(), error.message());
            match self.find_slip::<T>(span.start) {
                // A misspelt key is likelier than a name with a full stop in it.
                Some(slip) if as_parsed.plain().contains("did you mean") => {
                    let guess = as_parsed.0.help.clone().unwrap_or_default();
                    as_parsed.advise(format!("{guess} Otherwise write: {}", printable(&slip.line)))
                }
                Some(slip) => self
                    .mistake(span, slip.cause)
                    .advise(format!("write: {}", printable(&slip.line))),
                None => as_parsed,
            }
        })
    }

    /// Finds an everyday slip in the line at `offset`. A repair counts only if the parser then has
    /// nothing against that line.
    fn find_slip<T: DeserializeOwned>(&self, offset: usize) -> Option<Slip> {
        let line = self.line_around(offset);
        let (before, after) = (&self.text[..line.start], &self.text[line.end..]);
        slips::repairs(&self.text[line.clone()]).into_iter().find(|slip| {
            let repaired = line.start..=line.start + slip.line.len();
            deserialize::<T>(&format!("{before}{}{after}", slip.line))
                .err()
                .is_none_or(|error| error.span().is_some_and(|at| !repaired.contains(&at.start)))
        })
    }

    /// Parses a file whose `version` must be at most `known`. The version is checked first, because
    /// a newer file's keys would be reported as misspelt.
    pub fn parse_versioned_toml<T: DeserializeOwned>(&self, known: u32) -> Result<T, ConfigError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<toml::Spanned<u32>>,
        }
        let version = deserialize::<Versioned>(&self.text).ok().and_then(|file| file.version);
        if let Some(version) = version.filter(|version| *version.get_ref() > known) {
            let message = format!(
                "this file has format version {version}, and this program knows only up to {known}"
            );
            return Err(self.mistake(version.span(), message).advise("upgrade talkaround"));
        }
        self.parse_toml()
    }
}

fn deserialize<T: DeserializeOwned>(text: &str) -> Result<T, toml::de::Error> {
    T::deserialize(Suggesting(toml::Deserializer::parse(text)?)).map_err(|error| error.0)
}

/// A length of time, written with its unit: `"30s"`, `"1.5s"`, `"2min"`, or `"never"`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ConfigDuration(pub Duration);

impl ConfigDuration {
    /// The value of `"never"`. It is far longer than any handset runs, and short enough to add to
    /// any time.
    pub const NEVER: ConfigDuration = ConfigDuration(Duration::from_secs(100 * 365 * 86_400));

    /// Reads a time with its unit. Case counts for nothing, so `2M` is two minutes and not two
    /// months.
    pub fn parse(text: &str) -> Option<ConfigDuration> {
        match text.trim().to_lowercase().as_str() {
            "never" | "infinite" => Some(ConfigDuration::NEVER),
            time => Some(ConfigDuration(humantime::parse_duration(time).ok()?.min(Self::NEVER.0))),
        }
    }

    /// The length of time, or `None` for `"never"`.
    pub fn finite(self) -> Option<Duration> {
        (self != ConfigDuration::NEVER).then_some(self.0)
    }
}

impl<'de> Deserialize<'de> for ConfigDuration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<ConfigDuration, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = ConfigDuration;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("a time with its unit, in quotes, such as \"30s\" or \"250ms\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<ConfigDuration, E> {
                ConfigDuration::parse(text)
                    .ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
            }
        }
        deserializer.deserialize_str(Visitor)
    }
}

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

/// The earlier name of [`ConfigError`].
pub use ConfigError as Mistake;

/// The earlier name of [`ConfigDuration`].
pub use ConfigDuration as Span;
