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

use crate::{Error, files};

pub(crate) const MAX_TEXT_MIB: u64 = 16;

#[derive(Clone, Debug, thiserror::Error, Diagnostic)]
#[error(transparent)]
#[diagnostic(transparent)]
pub struct Mistake(Box<Marked>);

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

impl Mistake {
    pub(crate) fn line(&self) -> usize {
        self.0.line
    }

    /// Without its place in the file.
    pub(crate) fn plain(&self) -> String {
        self.0
            .help
            .iter()
            .fold(self.0.message.clone(), |message, help| format!("{message}; {help}"))
    }

    pub fn advise(mut self, help: impl Into<String>) -> Mistake {
        self.0.help = Some(help.into());
        self
    }

    /// Suggests the known name that `given` is most like, or else lists them.
    pub fn suggest<'a>(self, given: &str, known: impl IntoIterator<Item = &'a str>) -> Mistake {
        self.advise(suggestion(given, known))
    }
}

pub(crate) fn suggestion<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 30;
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |name: &str| strsim::jaro_winkler(&given.to_lowercase(), &name.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => "there are none; define it first".to_owned(),
        Some(nearest) if likeness(nearest) >= 0.8 => format!("did you mean `{nearest}`?"),
        Some(_) => format!("expected one of: {}", known[..known.len().min(MOST_LISTED)].join(", ")),
    }
}

/// Makes text safe to show in a terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c == '\n' || c == '\t' { c } else { harmless(c) }).collect()
}

/// No later than the year 9999, which is as far as RFC 3339 goes.
pub fn date(since_1970: Duration) -> SystemTime {
    UNIX_EPOCH + since_1970.min(Duration::from_secs(253_402_300_799))
}

/// Decodes UTF-8 and UTF-16. For anything else, gives the offset of the first octet that is not UTF-8.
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
    pub fn read(path: &Path) -> Result<Source, Error> {
        Ok(Source::decode(&path.display().to_string(), &files::read(path, MAX_TEXT_MIB)?)?)
    }

    pub fn decode(name: &str, bytes: &[u8]) -> Result<Source, Mistake> {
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

    pub fn mistake(&self, span: Range<usize>, message: impl fmt::Display) -> Mistake {
        const LONGEST_LINE_SHOWN: usize = 400;
        let start = self.text.floor_char_boundary(span.start);
        let line_start = self.text[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let line_end =
            self.text[start..].find('\n').map_or(self.text.len(), |newline| start + newline);
        let end = self.text.floor_char_boundary(span.end.clamp(start, line_end));
        // Control characters become others of the same length, so that the span stays true.
        let blank = |c: char| {
            if c.is_control() && !"\n\t".contains(c) {
                "?".repeat(c.len_utf8())
            } else {
                c.to_string()
            }
        };
        let shown = self.text.lines().all(|line| line.len() <= LONGEST_LINE_SHOWN)
            && line_start < self.text.len();
        Mistake(Box::new(Marked {
            message: printable(&message.to_string()),
            line: self.line_of(start),
            file: NamedSource::new(&self.name, self.text.chars().map(blank).collect()),
            span: shown.then(|| (start..end).into()),
            help: None,
        }))
    }

    /// A mistake from one of serde's messages, with a suggestion if it is about an unknown name.
    pub fn unknown(&self, span: Range<usize>, message: &str) -> Mistake {
        // It is worded: unknown field `given`, expected one of `a`, `b`.
        let mut quoted = message.split('`').skip(1).step_by(2);
        match (message.split(" `").next(), quoted.next()) {
            (Some("unknown field"), Some(given)) => {
                self.mistake(span, format!("unknown key `{given}`")).suggest(given, quoted)
            }
            (Some("unknown variant"), Some(given)) => {
                self.mistake(span, format!("unknown value `{given}`")).suggest(given, quoted)
            }
            _ if self
                .text
                .get(span.start..)
                .is_some_and(|rest| rest.starts_with(['“', '”', '‘', '„'])) =>
            {
                self.mistake(span, "curly quotes, as a word processor makes them")
                    .advise("use straight ones: \"like this\"")
            }
            _ => self.mistake(span, message),
        }
    }

    pub(crate) fn parse_toml<T: DeserializeOwned>(&self) -> Result<T, Mistake> {
        toml::from_str(&self.text)
            .map_err(|error| self.unknown(error.span().unwrap_or_default(), error.message()))
    }

    /// A newer file's keys would be reported as misspelt, so its `version` is looked at first.
    pub fn parse_versioned_toml<T: DeserializeOwned>(&self, known: u32) -> Result<T, Mistake> {
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<toml::Spanned<u32>>,
        }
        if let Some(version) =
            self.parse_toml::<Versioned>()?.version.filter(|version| *version.get_ref() > known)
        {
            let message = format!(
                "this file has format version {version}, and this program knows only up to {known}"
            );
            return Err(self.mistake(version.span(), message).advise("upgrade talkaround"));
        }
        self.parse_toml()
    }
}

/// A length of time, written with its unit: `"30s"`, `"1.5s"`, `"2min"`, or `"never"`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span(pub Duration);

impl Span {
    /// Far longer than any handset runs, and short enough to add to any time.
    pub const NEVER: Span = Span(Duration::from_secs(100 * 365 * 86_400));

    pub fn finite(self) -> Option<Duration> {
        (self != Span::NEVER).then_some(self.0)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Span;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("a time with its unit, in quotes, such as \"30s\" or \"250ms\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Span, E> {
                match text.trim() {
                    "never" | "infinite" => Ok(Span::NEVER),
                    time => humantime::parse_duration(time)
                        .map(|span| Span(span.min(Span::NEVER.0)))
                        .map_err(|_| E::invalid_value(de::Unexpected::Str(text), &self)),
                }
            }
        }
        deserializer.deserialize_str(Visitor)
    }
}

/// Declares tables of a TOML file whose keys are all optional, in kebab case, and the only ones allowed.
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
