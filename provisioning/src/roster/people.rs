//! Makes people of a table's rows.

use std::collections::BTreeMap;

use talkaround_config::listed;
use toml_edit::{Array, Value};
use unicode_normalization::UnicodeNormalization;

use super::error::{RosterError, RowError};
use super::fields::Field;
use super::groups::means_nothing;
use super::header::{Header, Mapping};
use super::names::{lower_case, user_from_address, user_from_name};
use super::table::{DATE, Row};
use crate::fleet::{MAX_HANDSETS_OF_A_USER, Setting, name_problem, setting_problem};

/// What a spreadsheet shows in place of a value.
const NOT_TEXT: [&str; 9] =
    [DATE, "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"];

pub(super) struct Person {
    pub row: usize,
    /// It is empty if the row has a problem in place of a name.
    pub user: String,
    /// The person's keys for the fleet file. An empty cell gives none, and so leaves a setting as
    /// it is.
    pub settings: Vec<Setting>,
    pub group_cells: Vec<String>,
}

#[derive(Default)]
pub(super) struct People {
    pub all: Vec<Person>,
    pub problems: Vec<(usize, RowError)>,
    pub notes: Vec<String>,
    /// The cells that say "none" or the like in place of a setting.
    placeholders: Vec<String>,
}

pub(super) fn read(rows: &[Row], mapping: &Mapping) -> Result<People, RosterError> {
    let first = mapping.find_header(rows)?;
    let mut people = People::default();
    let mut rest = &rows[first..];
    while let Some((row, below)) = rest.split_first() {
        let mut header = Header::read(row, mapping)?;
        let count = below.iter().take_while(|row| !header.is_repeated_by(row, mapping)).count();
        let body;
        (body, rest) = below.split_at(count);
        // Outlook's export gives each contact a priority of "Normal", which is not ours.
        let mut priorities =
            body.iter().filter_map(|row| header.cell(row, Field::Priority)).peekable();
        let is_foreign = priorities.peek().is_some() && priorities.all(|cell| cell == "Normal");
        if is_foreign {
            header.leave_out(Field::Priority);
        }
        people.note_columns(&header);
        body.iter().for_each(|row| people.add(row, &header));
    }
    if people.all.is_empty() && people.problems.is_empty() {
        return Err(RosterError::Nobody(rows[first].number));
    }
    people.find_twins();
    if !people.placeholders.is_empty() {
        let cells = listed(&people.placeholders);
        people.notes.push(format!("cells such as \"none\" were read as empty: {cells}"));
    }
    Ok(people)
}

impl People {
    fn note_columns(&mut self, header: &Header<'_>) {
        let readings = header.readings();
        let unread: Vec<_> = header.unread().map(|heading| format!("{heading:?}")).collect();
        let notes = [
            (!readings.is_empty())
                .then(|| format!("columns were read so: {}", readings.join(", "))),
            (!header.has(Field::User))
                .then(|| "there is no user column, so user names were made from names".to_owned()),
            (!unread.is_empty())
                .then(|| format!("columns were left out: {}; --column reads one", listed(&unread))),
        ];
        for note in notes.into_iter().flatten() {
            if !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
    }

    fn add(&mut self, row: &Row, header: &Header<'_>) {
        let mut refuse = |problem| self.problems.push((row.number, problem));
        let mut beyond = row.cells.iter().skip(header.row.cells.len());
        if let Some(extra) = beyond.find(|cell| !cell.is_empty()) {
            return refuse(RowError::NoHeading(extra.clone()));
        }
        let mut filled = row.filled();
        if let (Some(only), None) = (filled.next(), filled.next())
            && header.row.filled().count() > 2
        {
            return refuse(RowError::Alone(only.to_owned()));
        }
        let is_text = |cell: &&str| !NOT_TEXT.contains(cell);
        for field in Field::all() {
            for cell in header.cells(row, field).filter(|cell| !is_text(cell)) {
                refuse(RowError::NotText { key: field.key(), cell: cell.to_owned() });
            }
        }
        let name = full_name(row, header);
        let user = user(row, header, name.as_deref()).unwrap_or_else(|problem| {
            refuse(problem);
            String::new()
        });
        let spoken_user = header.cell(row, Field::User).filter(|user| user.contains(' '));
        let mut settings = Vec::new();
        for field in Field::all().filter(|field| *field == Field::Alias || *field > Field::Groups) {
            let mut cell = header.cell(row, field);
            if cell.take_if(|cell| is_text(cell) && means_nothing(cell)).is_some() {
                self.placeholders.push(format!("the {} in row {}", field.key(), row.number));
            }
            if field == Field::Alias {
                cell = cell.or(name.as_deref()).or(spoken_user);
            }
            match cell.filter(is_text).map(|cell| setting(field, cell)) {
                Some(Ok(setting)) => settings.push(setting),
                Some(Err(problem)) => refuse(problem),
                None => {}
            }
        }
        let group_cells = header.cells(row, Field::Groups).filter(is_text).map(str::to_owned);
        self.all.push(Person {
            row: row.number,
            user,
            settings,
            group_cells: group_cells.collect(),
        });
    }

    fn find_twins(&mut self) {
        let mut seen = BTreeMap::new();
        for Person { user, row, .. } in self.all.iter().filter(|person| !person.user.is_empty()) {
            if let Some(earlier) = seen.insert(lower_case(user), *row) {
                self.problems.push((*row, RowError::Twice { user: user.clone(), earlier }));
            }
        }
    }
}

/// Beside "Vorname", the heading "Name" means the last name, and beside "Apellidos", "Nombre" means
/// the first. So one missing part is taken from the column of names.
fn full_name(row: &Row, header: &Header<'_>) -> Option<String> {
    let fields = [Field::FirstName, Field::Name, Field::LastName];
    let [first, name, last] = fields.map(|field| header.cell(row, field));
    let is_whole = |name: &&str| {
        header.has(Field::FirstName) && header.has(Field::LastName)
            || first.or(last).is_some_and(|part| *name != part && name.contains(part))
    };
    let parts: Vec<_> = [first, name, last].into_iter().flatten().collect();
    let joined = (!parts.is_empty()).then(|| parts.join(" "));
    name.filter(is_whole).map(str::to_owned).or(joined)
}

fn user(row: &Row, header: &Header<'_>, name: Option<&str>) -> Result<String, RowError> {
    let cell = |field| header.cell(row, field);
    let (given, user) = match cell(Field::User) {
        Some(cell) if NOT_TEXT.contains(&cell) => return Ok(String::new()),
        Some(cell) if cell.contains('@') => (cell, user_from_address(cell)),
        Some(cell) if cell.contains(' ') => (cell, user_from_name(cell)),
        // Leading zeros stay. A spreadsheet's `1017.0` is 1017, but `1.017` could be anything.
        Some(cell) => {
            let is_number = |digits: &&str| digits.bytes().all(|octet| octet.is_ascii_digit());
            (cell, cell.strip_suffix(".0").filter(is_number).unwrap_or(cell).to_owned())
        }
        None if header.has(Field::User) => return Err(RowError::NoUser),
        None => match (name.or(cell(Field::Alias)), cell(Field::Email)) {
            (Some(name), _) => (name, user_from_name(name)),
            (None, Some(address)) => (address, user_from_address(address)),
            (None, None) => return Err(RowError::NoName),
        },
    };
    match name_problem(&user) {
        Some(problem) => Err(RowError::Name { what: "user", name: given.to_owned(), problem }),
        None => Ok(user),
    }
}

fn setting(field: Field, cell: &str) -> Result<Setting, RowError> {
    let key = field.key();
    let number = |least, most| {
        let number = whole_number(cell).filter(|number| (least..=most).contains(number));
        number.ok_or_else(|| RowError::NotANumber { key, cell: cell.to_owned(), least, most })
    };
    let value = match field {
        Field::Priority => Value::from(number(0, 255)?),
        Field::Handsets => Value::from(number(1, MAX_HANDSETS_OF_A_USER.into())?),
        Field::ParticipantType | Field::Answer => Value::from(cell.to_lowercase()),
        Field::Rights => {
            let words = cell.split([' ', ',', ';', '|']).filter(|word| !word.is_empty());
            Value::Array(words.map(|word| word.to_lowercase().replace('_', "-")).collect::<Array>())
        }
        _ => Value::from(cell),
    };
    let setting = (key, value);
    setting_problem(&setting).map_or(Ok(setting), |problem| Err(RowError::Setting(problem)))
}

/// `120`, `120.0`, `120,00` and `1.20E+02` are 120. `1.200` might be 1200, and is refused.
fn whole_number(cell: &str) -> Option<i64> {
    let cell: String = cell.nfkc().collect();
    if cell.contains(['e', 'E']) {
        let number: f64 = cell.replace(',', ".").parse().ok()?;
        return (number.fract() == 0.0).then_some(number as i64);
    }
    let (whole, fraction) = cell.split_once(['.', ',']).unwrap_or((&cell, ""));
    let is_whole = fraction.bytes().all(|digit| digit == b'0') && fraction.len() != 3;
    if is_whole { whole.parse().ok() } else { None }
}
