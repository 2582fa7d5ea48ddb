//! Why a roster cannot be imported. Each message follows the roster's file name.

/// A fault of the file as a whole, or of one of its rows.
#[derive(Debug, thiserror::Error)]
pub(super) enum RosterError {
    #[error("it is an old or encrypted Excel file; save it as .xlsx or CSV")]
    OldExcel,
    #[error("it is not a readable xlsx file ({0})")]
    Xlsx(Box<dyn std::error::Error>),
    #[error("it unpacks to more than {mib} MiB")]
    TooLarge { mib: u64 },
    #[error("it has more than {0} rows")]
    TooManyRows(usize),
    #[error("both sheet {0:?} and sheet {1:?} look like a roster; keep one")]
    TwoSheets(String, String),
    #[error("{0:?} is not an encoding; try windows-1252")]
    UnknownEncoding(String),
    #[error("its text is damaged")]
    DamagedText,
    #[error("it is not valid {0}; name its encoding with --encoding")]
    WrongEncoding(&'static str),
    #[error(transparent)]
    Csv(#[from] csv::Error),
    #[error("row {0} opens a quote that is never closed")]
    OpenQuote(usize),
    #[error(
        "none of its first {0} rows is a header with the columns user, alias, priority and groups"
    )]
    NoHeader(usize),
    #[error("row {row} has two columns for {heading:?}")]
    TwoColumns { row: usize, heading: String },
    #[error("row {row} has the heading {heading:?}: {suggestion}")]
    MisspeltHeading { row: usize, heading: String, suggestion: String },
    #[error("there is nobody below the header in row {0}")]
    Nobody(usize),
    #[error("`{0}` in the fleet file is not a table")]
    NotATable(String),
    #[error("row {0}: {1}")]
    Row(usize, RowError),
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
    #[error("{0:?} stands alone in its row; give it a group, or delete the row")]
    Alone(String),
    #[error("the {what} {name:?} {problem}")]
    Name { what: &'static str, name: String, problem: String },
    #[error("the user {user:?} is in row {earlier} too")]
    Twice { user: String, earlier: usize },
    #[error(
        "is {given:?} the user {known:?}, whose leading zeros the spreadsheet dropped? Format the column as text"
    )]
    DroppedZeros { given: String, known: String },
    #[error("there is no group {given:?}. Did you mean {meant:?}? If not, add [groups.{}] to the fleet file first", given.to_lowercase())]
    MisspeltGroup { given: String, meant: String },
    /// The row would make the fleet file invalid.
    #[error("{0}")]
    Setting(String),
}
