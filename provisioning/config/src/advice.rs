//! Names in messages: a list of them, or the one that was likely meant.

use std::fmt;

/// Lists some names, and says how many more there are if they are too many to read.
pub fn listed(names: &[impl fmt::Display]) -> String {
    const MOST: usize = 20;
    let shown = names.iter().take(MOST).map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match names.len().saturating_sub(MOST) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// Names the known name that `given` is most like, or else lists them.
pub fn suggestion<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 30;
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |name: &str| strsim::jaro_winkler(&given.to_lowercase(), &name.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => "there are none; define it first".to_owned(),
        Some(nearest) if likeness(nearest) >= 0.8 => format!("did you mean `{nearest}`?"),
        Some(_) => format!("expected one of: {}", known[..known.len().min(MOST_LISTED)].join(", ")),
    }
}
