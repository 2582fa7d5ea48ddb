//! Checks of single values, each of which points at its place in the file.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use talkaround_config::{ConfigDuration, ConfigError, Source};
use talkaround_protocol::NameTag;
use talkaround_protocol::geo::{Area, Point};
use talkaround_protocol::profile::{MAX_STATUS_OCTETS, USUAL_STATUSES};
use toml::Spanned;

use super::file::{FleetFile, Maybe, Name};

/// The limits on the lengths of names and texts keep every message within a frame.
pub(crate) const MAX_NAME_OCTETS: usize = 32;
const MAX_TEXT_OCTETS: usize = 80;
const MAX_CORNERS: usize = 16;
const MAX_STATUSES: usize = 9;

pub(super) type Checked<T> = Result<T, ConfigError>;

/// Many scripts write a vowel or a tone as a mark on the letter before it.
pub(crate) fn is_name_letter(c: char) -> bool {
    c.is_alphanumeric() || unicode_normalization::char::is_combining_mark(c)
}

/// What is wrong with a text that others will see on their screens.
pub(crate) fn text_problem(text: &str) -> Option<String> {
    let reorders = |c: char| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    match text.len() {
        0 => Some("is empty".to_owned()),
        length if length > MAX_TEXT_OCTETS => Some(too_long(text, MAX_TEXT_OCTETS)),
        _ if text.chars().any(|c| c.is_control() || reorders(c)) => {
            Some("has a control character".to_owned())
        }
        _ => None,
    }
}

fn too_long(text: &str, octets: usize) -> String {
    let fitting = text[..text.floor_char_boundary(octets)].chars().count();
    format!("is longer than {octets} octets; shorten it to {fitting} characters")
}

/// What is wrong with a user's or group's name, which also serves in URIs and as a file name.
pub(crate) fn name_problem(name: &str) -> Option<String> {
    if !name.starts_with(char::is_alphanumeric)
        || !name.chars().all(|c| is_name_letter(c) || "-_.".contains(c))
    {
        Some("must begin with a letter or digit, and have only those, `-`, `_` and `.`".to_owned())
    } else {
        (name.len() > MAX_NAME_OCTETS).then(|| too_long(name, MAX_NAME_OCTETS))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Checker<'a> {
    pub source: &'a Source,
    pub file: &'a FleetFile,
}

impl Checker<'_> {
    pub(super) fn mistake<T>(
        self,
        at: &Spanned<T>,
        message: impl std::fmt::Display,
    ) -> ConfigError {
        self.source.mistake(at.span(), message)
    }

    pub(super) fn number<T: TryFrom<i64>>(
        self,
        value: &Maybe<i64>,
        range: RangeInclusive<i64>,
    ) -> Checked<Option<T>> {
        let convert = |value: &Spanned<i64>| {
            let number = Some(*value.get_ref()).filter(|number| range.contains(number));
            let outside = || {
                self.mistake(
                    value,
                    format!("{value} is not between {} and {}", range.start(), range.end()),
                )
            };
            number.and_then(|number| T::try_from(number).ok()).ok_or_else(outside)
        };
        value.as_ref().map(convert).transpose()
    }

    pub(super) fn span(
        self,
        value: &Maybe<ConfigDuration>,
        shortest: Duration,
    ) -> Checked<Option<ConfigDuration>> {
        match value {
            Some(span) if span.get_ref().0 < shortest => Err(self.mistake(
                span,
                format!("this must be at least {}", humantime::format_duration(shortest)),
            )),
            _ => Ok(value.as_ref().map(|span| *span.get_ref())),
        }
    }

    /// Checks text that others will see on their screens.
    pub(super) fn text(self, value: &Spanned<String>, what: &str) -> Checked<String> {
        let text = value.get_ref().trim();
        match text_problem(text) {
            Some(problem) => Err(self.mistake(value, format!("the {what} {problem}"))),
            None => Ok(text.to_owned()),
        }
    }

    pub(super) fn statuses(self) -> Checked<Vec<String>> {
        let Some(listed) = &self.file.statuses else {
            return Ok(USUAL_STATUSES.map(str::to_owned).to_vec());
        };
        self.list(listed, MAX_STATUSES, |status| match self.text(status, "status")? {
            text if text.len() > MAX_STATUS_OCTETS => Err(self
                .mistake(status, format!("the status is longer than {MAX_STATUS_OCTETS} octets"))),
            text => Ok(text),
        })
    }

    pub(super) fn alias(self, alias: &Maybe<String>, name: &Name) -> Checked<String> {
        let given = alias.as_ref().unwrap_or(name);
        let text = self.text(given, "alias")?;
        let shortest = self.file.min_alias_length;
        if text.chars().count() < shortest.into() {
            return Err(self.mistake(
                given,
                format!(
                    "the alias is shorter than the {shortest} characters of `min-alias-length`"
                ),
            ));
        }
        Ok(text)
    }

    pub(super) fn names<'n>(
        self,
        names: impl Iterator<Item = &'n Name>,
        what: &str,
        most: usize,
    ) -> Checked<()> {
        let mut by_case = BTreeMap::new();
        let mut by_tag = BTreeMap::new();
        for (count, name) in names.enumerate() {
            let text = name.get_ref();
            let twin = by_case
                .insert(text.to_lowercase(), text)
                .or(by_tag.insert(NameTag::of(text), text));
            let too_like =
                twin.map(|twin| format!("cannot be told from `{twin}`; rename one of them"));
            if let Some(problem) = name_problem(text).or(too_like) {
                return Err(self.mistake(name, format!("the {what} name `{text}` {problem}")));
            } else if count == most {
                return Err(self.mistake(name, format!("a fleet can have at most {most} {what}s")));
            }
        }
        Ok(())
    }

    fn known<'t, T>(self, name: &Name, table: &'t BTreeMap<Name, T>, what: &str) -> Checked<&'t T> {
        table.get(name).ok_or_else(|| {
            let known = table.keys().map(|known| known.get_ref().as_str());
            let mistake = self.mistake(name, format!("there is no {what} `{name}`"));
            let words = name.get_ref().split([',', ';', ' ']).filter(|word| !word.is_empty());
            let words: Vec<_> = words.collect();
            if words.len() > 1 && words.iter().all(|word| table.contains_key(*word)) {
                mistake.advise(format!("put each name in quotes of its own: {words:?}"))
            } else {
                mistake.suggest(name.get_ref(), known)
            }
        })
    }

    pub(super) fn user_name(self, name: &Name) -> Checked<String> {
        self.known(name, &self.file.users, "user").map(|_| name.get_ref().clone())
    }

    pub(super) fn group_name(self, name: &Name) -> Checked<String> {
        self.known(name, &self.file.groups, "group").map(|_| name.get_ref().clone())
    }

    /// Checks a list of names, and returns each once, in the order given.
    pub(super) fn list(
        self,
        names: &[Name],
        most: usize,
        check: impl Fn(&Name) -> Checked<String>,
    ) -> Checked<Vec<String>> {
        let mut list = Vec::new();
        for name in names {
            let checked = check(name)?;
            if list.len() == most {
                return Err(self.mistake(name, format!("this list can have at most {most} names")));
            } else if !list.contains(&checked) {
                list.push(checked);
            }
        }
        Ok(list)
    }

    pub(super) fn area(self, name: &Name) -> Checked<Area> {
        let table = self.known(name, &self.file.areas, "area")?;
        let point = |at: &Spanned<Vec<f64>>| {
            let [lat, lon] = at.get_ref()[..] else { return Err(self.not_two_numbers(at)) };
            Point::new(lat, lon).ok_or_else(|| {
                self.mistake(at, "this is not on the earth")
                    .advise("write [latitude, longitude] in degrees")
            })
        };
        match (&table.centre, self.number(&table.radius_m, 1..=20_000_000)?, table.corners.len()) {
            (Some(centre), Some(radius_m), 0) => Ok(Area::Circle { centre: point(centre)?, radius_m }),
            (None, None, 3..=MAX_CORNERS) => table.corners.iter().map(point).collect::<Checked<_>>().map(Area::Polygon),
            _ => Err(self.mistake(name, format!("the area `{name}` needs `centre` and `radius-m`, or else 3 to {MAX_CORNERS} `corners`"))),
        }
    }

    fn not_two_numbers(self, at: &Spanned<Vec<f64>>) -> ConfigError {
        let written = self.source.text.get(at.span()).unwrap_or_default();
        let numbers: Vec<_> = written.trim_matches(['[', ']']).split(',').map(str::trim).collect();
        let before = self.source.text.get(..at.span().start).unwrap_or_default();
        let key = if before.trim_end().ends_with('=') { "centre = " } else { "" };
        let advice = match numbers[..] {
            [a, b, c, d] if !written.contains('.') => {
                format!("write decimals with a point: {key}[{a}.{b}, {c}.{d}]")
            }
            _ => "write [latitude, longitude] in degrees, such as [46.52, 7.91]".to_owned(),
        };
        let count = at.get_ref().len();
        self.mistake(at, format!("a place has two numbers, and this has {count}")).advise(advice)
    }

    /// Checks every area, even one that nothing uses yet.
    pub(super) fn areas(self) -> Checked<()> {
        self.file.areas.keys().try_for_each(|name| self.area(name).map(drop))
    }
}
