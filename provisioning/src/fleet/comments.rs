//! Keeps a comment with the section that it ends.
//!
//! `toml_edit` takes every comment to belong to what follows it. One that closes a section would
//! vanish with the next section, or end up under one that is added.

use std::collections::BTreeMap;

use toml_edit::visit_mut::{VisitMut, visit_table_mut};
use toml_edit::{Decor, DocumentMut, RawString, Table};

struct EachSection<F>(F);

impl<F: FnMut(isize, &mut Table)> VisitMut for EachSection<F> {
    fn visit_table_mut(&mut self, table: &mut Table) {
        let has_heading = !table.is_implicit() && !table.is_dotted();
        if let Some(position) = table.position()
            && has_heading
        {
            self.0(position, table);
        }
        visit_table_mut(self, table);
    }
}

fn text(raw: Option<&RawString>) -> &str {
    raw.and_then(RawString::as_str).unwrap_or_default()
}

/// The comments before the first empty line, and the rest.
fn split(between: &str) -> (&str, &str) {
    let comments = between.split_inclusive('\n').take_while(|line| !line.trim().is_empty());
    between.split_at(comments.map(str::len).sum())
}

fn last_line(table: &mut Table) -> Option<&mut Decor> {
    let is_line =
        |item: &toml_edit::Item| item.is_value() || item.as_table().is_some_and(Table::is_dotted);
    let key = table.iter().filter(|(_, item)| is_line(item)).last().map(|(key, _)| key.to_owned());
    let Some(key) = key else { return Some(table.decor_mut()) };
    match table.get_mut(&key)? {
        toml_edit::Item::Table(dotted) => last_line(dotted),
        item => Some(item.as_value_mut()?.decor_mut()),
    }
}

/// Makes each such comment part of its section's last line. The text stays the same.
pub(super) fn attach(document: &mut DocumentMut) {
    let mut above: BTreeMap<isize, String> = BTreeMap::new();
    let mut gather = EachSection(|position, table: &mut Table| {
        above.insert(position, text(table.decor().prefix()).to_owned());
    });
    visit_table_mut(&mut gather, document.as_table_mut());
    let trailing = text(Some(document.trailing())).to_owned();
    let mut mend = EachSection(|position: isize, table: &mut Table| {
        // With no empty line below them, comments are about the heading that follows.
        let closing = |between| Some(split(between)).filter(|(_, rest)| !rest.is_empty());
        let has_section_above = above.range(..position).next().is_some();
        if let Some((_, rest)) = closing(&above[&position])
            && has_section_above
        {
            table.decor_mut().set_prefix(rest);
        }
        let next = above.range(position + 1..).next();
        let below = next.map_or(Some(split(&trailing)), |(_, between)| closing(between));
        let comments = below.map_or("", |(comments, _)| comments.trim_end());
        if let Some(decor) = last_line(table)
            && !comments.is_empty()
        {
            decor.set_suffix(format!("{}\n{comments}", text(decor.suffix())));
        }
    });
    visit_table_mut(&mut mend, document.as_table_mut());
    if !above.is_empty() {
        document.set_trailing(split(&trailing).1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_stay_with_their_section_when_its_neighbours_go() {
        let sections = [
            "# top\nx = 1\n# ends the top\n\n[a]\nk = 1 # beside\n# ends a\n",
            "\n# about b\n[u.b]\nd.k = 1\n# ends b\n",
            "\n[u.c]\n# ends c\n# still\n",
            "\n[u.d]\nk = 1\n# about e\n[e]\n# ends e\n",
        ];
        let mut document: DocumentMut = sections.concat().parse().unwrap();
        attach(&mut document);
        assert_eq!(document.to_string(), sections.concat());
        document["u"].as_table_mut().unwrap().remove("b");
        document["f"] = toml_edit::table();
        let expected = [sections[0], sections[2], sections[3], "\n[f]\n"];
        assert_eq!(document.to_string(), expected.concat());
    }
}
