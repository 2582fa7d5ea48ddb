//! The frame of a page that needs no other file.

use maud::{DOCTYPE, Markup, PreEscaped, html};

/// A whole document, with its title above its body.
pub(crate) fn document(title: &str, head: Markup, body: Markup) -> String {
    let document = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width";
                title { (title) }
                (head)
            }
            body { h1 { (title) } (body) }
        }
        "\n"
    };
    document.into_string()
}

/// A page of figures, with a line of facts under its title.
pub fn page(title: &str, facts: &str, body: Markup) -> String {
    let head = html! { style { (PreEscaped(include_str!("style.css"))) } };
    document(title, head, html! { p.facts { (facts) } (body) })
}

/// A number with this many decimals. Coordinates need few, and more would swell the page.
pub fn fixed(value: f64, decimals: usize) -> String {
    format!("{value:.decimals$}")
}
