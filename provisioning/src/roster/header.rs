//! Finds a roster's header, and the column that holds each field.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_config::suggestion;

use super::error::RosterError;
use super::fields::{Field, plain};
use super::table::{HEADER_WITHIN, Likeness, Row};

/// The headings that the administrator has named with `--column`. An empty one leaves its field
/// out.
pub(super) struct Mapping(Vec<(Field, String)>);

fn is_same(one: &str, other: &str) -> bool {
    one.to_lowercase() == other.to_lowercase()
}

impl Mapping {
    /// Reads pairs of a field and a heading, in either order.
    pub(super) fn new(pairs: &[(String, String)]) -> Result<Mapping, RosterError> {
        let field = |key: &str| {
            let by_key = Field::all().find(|field| plain(field.key()) == plain(key));
            by_key.or(is_same(key, "group").then_some(Field::Groups))
        };
        let read = |(left, right): &(String, String)| match (field(left), field(right)) {
            (Some(field), _) => Ok((field, super::table::tidy(right))),
            (None, Some(field)) => Ok((field, super::table::tidy(left))),
            (None, None) => Err(RosterError::UnknownField {
                given: left.clone(),
                suggestion: suggestion(left, Field::all().map(Field::key)),
            }),
        };
        pairs.iter().map(read).collect::<Result<_, _>>().map(Mapping)
    }

    /// The fields that a heading stands for, each with the heading's rank.
    fn fields(&self, heading: &str) -> Vec<(Field, usize)> {
        let named = self.0.iter().filter(|(_, given)| !given.is_empty() && is_same(given, heading));
        let mut fields: Vec<_> = named.map(|(field, _)| (*field, 0)).collect();
        // A column that gives the user's name can still give the alias.
        let is_free = |(field, _): &(Field, usize)| {
            self.0.iter().all(|(taken, _)| taken != field)
                && fields.iter().all(|(given, _)| *given == Field::User && field.names_a_person())
        };
        fields.extend(Field::of_heading(heading).filter(is_free));
        fields
    }

    fn fields_in(&self, row: &Row) -> BTreeSet<Field> {
        row.filled().flat_map(|cell| self.fields(cell)).map(|(field, _)| field).collect()
    }

    fn likeness_of(&self, row: &Row) -> Likeness {
        let fields = self.fields_in(row);
        match fields.first() {
            Some(Field::User) if fields.len() > 1 => Likeness::HasUserColumn,
            Some(first) if first.names_a_person() && fields.len() > 1 => Likeness::SeveralHeadings,
            Some(first) if first.names_a_person() => Likeness::OneHeading,
            _ => Likeness::None,
        }
    }

    pub(super) fn likeness(&self, rows: &[Row]) -> Likeness {
        let of_rows = rows.iter().take(HEADER_WITHIN).map(|row| self.likeness_of(row));
        of_rows.max().unwrap_or(Likeness::None)
    }

    /// The index of the header among the rows. A title above it may have one word that we know,
    /// but is narrower.
    pub(super) fn find_header(&self, rows: &[Row]) -> Result<usize, RosterError> {
        let top = || rows.iter().take(HEADER_WITHIN).enumerate();
        let widest =
            |(index, row): &(usize, &Row)| (std::cmp::Reverse(row.filled().count()), *index);
        let best = self.likeness(rows);
        let of_kind = |least| top().filter(move |(_, row)| self.likeness_of(row) >= least);
        let found = match best {
            Likeness::None => None,
            Likeness::OneHeading => of_kind(best).min_by_key(widest),
            _ => of_kind(Likeness::SeveralHeadings).next(),
        };
        let headings = |row: &Row| row.filled().map(str::to_owned).collect();
        let Some((index, header)) = found else {
            let (_, likeliest) = top().min_by_key(widest).ok_or(RosterError::Empty)?;
            return Err(RosterError::NoHeader {
                row: likeliest.number,
                found: headings(likeliest),
            });
        };
        let is_absent =
            |given: &&String| !given.is_empty() && !header.filled().any(|it| is_same(it, given));
        match self.0.iter().map(|(_, given)| given).find(is_absent) {
            Some(given) => {
                Err(RosterError::NoColumn { given: given.clone(), found: headings(header) })
            }
            None => Ok(index),
        }
    }
}

/// The meaning of the rows below one header.
pub(super) struct Header<'a> {
    pub row: &'a Row,
    /// Only the groups can be in more than one column.
    columns: BTreeMap<Field, Vec<usize>>,
}

impl<'a> Header<'a> {
    pub(super) fn read(row: &'a Row, mapping: &Mapping) -> Result<Header<'a>, RosterError> {
        let mut candidates: BTreeMap<Field, Vec<(usize, usize)>> = BTreeMap::new();
        for (column, heading) in row.cells.iter().enumerate() {
            for (field, rank) in mapping.fields(heading) {
                candidates.entry(field).or_default().push((rank, column));
            }
        }
        let mut columns = BTreeMap::new();
        for (field, mut ranked) in candidates {
            ranked.sort_unstable();
            columns.insert(field, choose(field, &ranked, row)?);
        }
        let header = Header { row, columns };
        header.refuse_misspelt(mapping).map(|()| header)
    }

    /// A heading that is a letter away from a setting's would silently leave that setting out.
    fn refuse_misspelt(&self, mapping: &Mapping) -> Result<(), RosterError> {
        let is_setting = |field: &Field| *field == Field::Alias || !field.names_a_person();
        let is_mapped = |field: &Field| mapping.0.iter().any(|(mapped, _)| mapped == field);
        let absent = Field::all().filter(is_setting).filter(|it| !self.has(*it) && !is_mapped(it));
        for heading in self.unread() {
            let is_near = |key: &&str| {
                key.len() > 4 && strsim::damerau_levenshtein(&plain(key), &plain(heading)) == 1
            };
            if let Some(meant) = absent.clone().map(Field::key).find(is_near) {
                let (row, heading) = (self.row.number, heading.to_owned());
                return Err(RosterError::MisspeltHeading { row, heading, meant });
            }
        }
        Ok(())
    }

    /// Whether a later row is a header too, as where pages or files were joined.
    pub(super) fn is_repeated_by(&self, row: &Row, mapping: &Mapping) -> bool {
        let words = |row: &Row| row.filled().map(str::to_lowercase).collect::<BTreeSet<_>>();
        let fields = mapping.fields_in(row);
        let names_people_alike = fields.first() == self.columns.keys().next();
        fields.contains(&Field::User) && fields.len() > 2
            || names_people_alike && (fields.len() > 1 || words(row) == words(self.row))
    }

    pub(super) fn has(&self, field: Field) -> bool {
        self.columns.contains_key(&field)
    }

    pub(super) fn leave_out(&mut self, field: Field) {
        self.columns.remove(&field);
    }

    /// A row's cells for a field, without the empty ones.
    pub(super) fn cells<'r>(&self, row: &'r Row, field: Field) -> impl Iterator<Item = &'r str> {
        let columns = self.columns.get(&field).into_iter().flatten();
        let cells = columns.filter_map(|column| row.cells.get(*column));
        cells.map(String::as_str).filter(|cell| !cell.is_empty())
    }

    pub(super) fn cell<'r>(&self, row: &'r Row, field: Field) -> Option<&'r str> {
        self.cells(row, field).next()
    }

    /// The headings of the columns that mean nothing to us.
    pub(super) fn unread(&self) -> impl Iterator<Item = &str> {
        let is_read = |column: &usize| self.columns.values().flatten().any(|it| it == column);
        let columns = (0..self.row.cells.len()).filter(move |column| !is_read(column));
        columns.map(|column| self.row.cells[column].as_str()).filter(|it| !it.is_empty())
    }

    /// Says how each heading was read that is not simply its field's key.
    pub(super) fn readings(&self) -> Vec<String> {
        let mut readings = Vec::new();
        for field in self.columns.keys().filter(|field| **field != Field::Email) {
            let others = self.cells(self.row, *field).filter(|it| plain(it) != plain(field.key()));
            readings.extend(others.map(|heading| format!("{heading:?} as {}", field.key())));
        }
        readings
    }
}

/// Chooses among the columns whose headings stand for one field. They come with the best first.
fn choose(field: Field, ranked: &[(usize, usize)], row: &Row) -> Result<Vec<usize>, RosterError> {
    let [(best, first), (second_best, second), ..] = *ranked else {
        return Ok(ranked.iter().map(|(_, column)| *column).collect());
    };
    let of_best_rank = ranked.iter().filter(|(rank, _)| *rank == best).map(|(_, column)| *column);
    let [one, other] = [first, second].map(|column| row.cells[column].clone());
    // "Team" and "Channel" could each be the groups, but no word outranks "Group" or "Talkgroup".
    let is_plainly_groups = best < 4;
    match field {
        Field::Groups if is_plainly_groups || ranked.iter().all(|(rank, _)| *rank == best) => {
            Ok(of_best_rank.collect())
        }
        Field::Email => Ok(vec![first]),
        _ if field != Field::Groups && best < second_best => Ok(vec![first]),
        _ => Err(RosterError::TwoColumns { row: row.number, key: field.key(), one, other }),
    }
}
