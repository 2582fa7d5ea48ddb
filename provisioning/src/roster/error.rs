//! Why a roster cannot be imported. Each message follows the roster's file name.

use talkaround_config::listed;

/// A longer list of bad cells would scroll its own beginning away.
const MOST_ROWS_SHOWN: usize = 100;

/// A fault of the file as a whole, or of its rows.
#[derive(Debug, thiserror::Error)]
pub(super) enum RosterError {
    #[error("it is locked with a password; save a copy without one")]
    Encrypted,
    #[error("it is not a readable workbook ({0}); save it again as .xlsx, .ods or CSV")]
    Workbook(String),
    #[error("it unpacks to more than {mib} MiB")]
    TooLarge { mib: u64 },
    #[error("it has more than {0} rows")]
    TooManyRows(usize),
    #[error("both sheet {0:?} and sheet {1:?} look like a roster; choose one with --sheet")]
    TwoSheets(String, String),
    #[error("it has no sheet {wanted:?}; its sheets are: {names}", wanted = .0, names = quoted(.1))]
    NoSheet(String, Vec<String>),
    #[error("{0:?} is not an encoding; try windows-1252")]
    UnknownEncoding(String),
    #[error("its text is damaged")]
    DamagedText,
    #[error("it is not valid {0}; name its encoding with --encoding")]
    WrongEncoding(&'static str),
    #[error(
        "it has null characters, so it is damaged or is UTF-16 with no mark; save it as UTF-8, or \
         name its encoding with --encoding"
    )]
    Zeros,
    #[error(transparent)]
    Csv(#[from] csv::Error),
    #[error("row {0} opens a quote that is never closed")]
    OpenQuote(usize),
    #[error("row {0} has a space before an opening quote; delete the space")]
    BlankBeforeQuote(usize),
    #[error("it is empty")]
    Empty,
    #[error(
        "no heading says which column names the people. Row {row} has: {}. Name the column, as \
         in --column \"name={}\", or add a row of headings such as name and groups",
        quoted(found),
        found.first().map_or("", String::as_str)
    )]
    NoHeader { row: usize, found: Vec<String> },
    #[error("it has no column {given:?}. Its headings are: {}", quoted(found))]
    NoColumn { given: String, found: Vec<String> },
    #[error("--column cannot set {given:?}; {suggestion}")]
    UnknownField { given: String, suggestion: String },
    #[error(
        "in row {row}, both {one:?} and {other:?} could give the {key}; delete one, or choose \
         with --column \"{key}={one}\""
    )]
    TwoColumns { row: usize, key: &'static str, one: String, other: String },
    #[error(
        "row {row} has the heading {heading:?}: did you mean `{meant}`? If not, add --column {meant}="
    )]
    MisspeltHeading { row: usize, heading: String, meant: &'static str },
    #[error("there is nobody below the header in row {0}")]
    Nobody(usize),
    #[error("{}", by_row(.0))]
    Rows(Vec<(usize, RowError)>),
}

/// The error for whatever a workbook's reader complains of.
pub(super) fn unreadable(error: impl std::fmt::Display) -> RosterError {
    RosterError::Workbook(error.to_string())
}

fn quoted(texts: &[String]) -> String {
    let cut = |text: &String| format!("{:?}", text.chars().take(40).collect::<String>());
    texts.iter().map(cut).collect::<Vec<_>>().join(", ")
}

fn by_row(problems: &[(usize, RowError)]) -> String {
    let line = |(row, problem): &(usize, RowError)| format!("row {row}: {problem}");
    if let [only] = problems {
        return line(only);
    }
    let mut lines = vec![format!("{} cells need correcting", problems.len())];
    lines.extend(problems.iter().take(MOST_ROWS_SHOWN).map(line));
    if let Some(rest) = problems.get(MOST_ROWS_SHOWN..).filter(|rest| !rest.is_empty()) {
        let rows: Vec<_> = rest.iter().map(|(row, _)| row.to_string()).collect();
        lines.push(format!("and more in rows {}", listed(&rows)));
    }
    lines.join("\n")
}

#[derive(Debug, thiserror::Error)]
pub(super) enum RowError {
    #[error("{0:?} is under no heading; a cell that has the separator in it needs quotes")]
    NoHeading(String),
    #[error(
        "the {key} is a date or a formula's error ({cell}); format the column as text and type it again"
    )]
    NotText { key: &'static str, cell: String },
    #[error("the {key} {cell:?} is not a whole number from {least} to {most}")]
    NotANumber { key: &'static str, cell: String, least: i64, most: i64 },
    #[error("the user is empty")]
    NoUser,
    #[error("the name is empty")]
    NoName,
    #[error("{0:?} stands alone in its row; give it a group, or delete the row")]
    Alone(String),
    #[error("the {what} {name:?} {problem}")]
    Name { what: &'static str, name: String, problem: String },
    #[error(
        "the user {user:?} is in row {earlier} too; give each person one row, and a user name of their own"
    )]
    Twice { user: String, earlier: usize },
    #[error(
        "is {given:?} the user {known:?}, whose leading zeros the spreadsheet dropped? Format the column as text"
    )]
    DroppedZeros { given: String, known: String },
    #[error(
        "there is no group {given:?}. Did you mean {meant:?}? If not, add [groups.{name:?}] to the fleet file first"
    )]
    MisspeltGroup { given: String, meant: String, name: String },
    #[error(
        "is {given:?} one group or several? Write {as_one:?} for one, or {as_several:?} for several"
    )]
    OneOrSeveral { given: String, as_one: String, as_several: String },
    #[error("{given:?} could be the group {one:?} or the group {other:?}; write one of those")]
    TwoGroups { given: String, one: String, other: String },
    #[error("a fleet can have at most {0} groups")]
    TooManyGroups(usize),
    /// The row would make the fleet file invalid.
    #[error("{0}")]
    Setting(String),
}
