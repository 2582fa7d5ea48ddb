//! Generates the page's `types.d.ts`, and checks that the committed file is up to date.

use std::collections::BTreeMap;

use talkaround_protocol::api::{Command, Event, Status, Track};
use ts_rs::{Config, TS, TypeVisitor};

use super::news::{Choices, News, RETOLD};

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/web/page/types.d.ts");
const RENEW: &str = "RENEW_TYPES=1 cargo test --workspace --lib page_types";

/// The declaration of each type that has been visited, and of all that they hold, by name.
struct Declarations {
    config: Config,
    found: BTreeMap<String, String>,
}

impl TypeVisitor for Declarations {
    fn visit<T: TS + 'static + ?Sized>(&mut self) {
        // Only a derived type has a path. The others, such as strings, need no declaration.
        if T::output_path().is_none() || self.found.contains_key(&T::ident(&self.config)) {
            return;
        }
        self.found.insert(T::ident(&self.config), tidied(&T::decl(&self.config)));
        T::visit_dependencies(self);
    }
}

/// Leaves the comments out, so that rewording one does not make the file stale. Each variant gets a
/// line of its own, so that a change to one is easy to review.
fn tidied(declaration: &str) -> String {
    let is_code = |line: &&str| !line.starts_with("/**") && !line.starts_with(" *");
    let code: String = declaration.lines().filter(is_code).collect();
    format!("export {}", code.replace(" | { \"", "\n  | { \""))
}

fn generated() -> String {
    let config = Config::new().with_large_int("number");
    let mut all = Declarations { config, found: BTreeMap::new() };
    all.visit::<Status>();
    all.visit::<Event>();
    all.visit::<Command>();
    all.visit::<Track>();
    all.visit::<News<'static>>();
    all.visit::<Choices>();
    let retold = RETOLD.map(|name| format!("{name:?}")).join(" | ");
    let mut parts = vec![
        format!("// This file is generated from the Rust. To renew it, run:\n// {RENEW}"),
        format!("export type PageStatus = Omit<Status, {retold}>;"),
    ];
    parts.extend(all.found.into_values());
    parts.join("\n\n") + "\n"
}

#[test]
fn the_pages_types_are_those_of_the_rust() {
    if std::env::var_os("RENEW_TYPES").is_some() {
        std::fs::write(FILE, generated()).unwrap();
    }
    let is_current = std::fs::read_to_string(FILE).unwrap() == generated();
    assert!(is_current, "{FILE} is stale. To renew it, run:\n{RENEW}");
}
