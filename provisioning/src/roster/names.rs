//! Makes the names of users and groups from the text that people write for them.

use crate::fleet::{MAX_NAME_OCTETS, is_name_letter, name_problem};

/// Lower case, in which the Turkish `İ` becomes one letter and not two.
pub(super) fn lower_case(text: &str) -> String {
    text.replace('İ', "i").to_lowercase()
}

fn words(text: &str) -> Vec<String> {
    let text = lower_case(text).replace(['\'', '’'], "");
    let parts = text.split(|c: char| !is_name_letter(c) && c != '-');
    parts.map(|word| word.trim_matches('-').to_owned()).filter(|word| !word.is_empty()).collect()
}

fn cut(name: &str, octets: usize) -> &str {
    name[..name.floor_char_boundary(octets)].trim_end_matches(['-', '.'])
}

/// Makes `ines.varga` of "Ines Varga" and of "Varga, Ines". A name that would be too long loses
/// its middle words, and then all but the initial of its first.
pub(super) fn user_from_name(name: &str) -> String {
    let words = match name.split_once(',') {
        Some((last, first)) => words(&format!("{first} {last}")),
        None => words(name),
    };
    let mut forms = vec![words.join(".")];
    if let [first, .., last] = &words[..] {
        let initial: String = first.chars().take(1).collect();
        forms.extend([format!("{first}.{last}"), format!("{initial}.{last}")]);
    }
    let fitting = forms.iter().find(|form| form.len() <= MAX_NAME_OCTETS).or(forms.last());
    fitting.map(|form| cut(form, MAX_NAME_OCTETS).to_owned()).unwrap_or_default()
}

/// Makes `ines` of `ines@example.org` and of `sip:ines@example.org`.
pub(super) fn user_from_address(address: &str) -> String {
    let local = address.split('@').next().unwrap_or_default();
    let local = local.rsplit([':', '<']).next().unwrap_or_default();
    if name_problem(local).is_none() { local.to_owned() } else { user_from_name(local) }
}

/// Makes `team-1` of "Team 1". If another group has that name, a number is added, so that two
/// groups never become one.
pub(super) fn group_from_text(text: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let lower = lower_case(text);
    let whole = if name_problem(&lower).is_none() { lower } else { words(text).join("-") };
    let numbered = |number: u32| {
        let suffix = if number == 1 { String::new() } else { format!("-{number}") };
        format!("{}{suffix}", cut(&whole, MAX_NAME_OCTETS - suffix.len()))
    };
    (1..).map(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_person_in_any_script_gets_a_valid_user_name() {
        for (name, user) in [
            ("Ines Varga", "ines.varga"),
            ("Varga, Ines", "ines.varga"),
            ("Anne-Marie O'Neill", "anne-marie.oneill"),
            ("İpek Aydın", "ipek.aydın"),
            ("Александра Петровна Иванова", "а.иванова"),
            ("Maria del Carmen Fernandez de la Vega Sanz", "maria.sanz"),
            ("लक्ष्मी", "लक्ष्मी"),
            ("王 芳", "王.芳"),
        ] {
            assert_eq!(user_from_name(name), user);
            assert_eq!(name_problem(user), None);
        }
    }
}
