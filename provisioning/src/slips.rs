//! The slips that people make in a line of TOML, each with its repair.
//!
//! The parser's own messages speak of its grammar: it tells `relay = no` about `nan`. So the line
//! is repaired in each likely way, and the repair that the parser accepts names the slip.

/// A repair of one line.
pub(crate) struct Slip {
    pub cause: &'static str,
    pub line: String,
}

/// A longer line was not typed by hand.
const LONGEST_LINE: usize = 400;
const YES: [&str; 8] = ["true", "yes", "y", "on", "1", "ja", "oui", "si"];
const NO: [&str; 7] = ["false", "no", "n", "off", "0", "nein", "non"];

fn is_odd_space(c: char) -> bool {
    c.is_whitespace() && !c.is_ascii() || matches!(c, '\u{200b}' | '\u{feff}')
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// The likely repairs of a line, with the likeliest first.
pub(crate) fn repairs(line: &str) -> Vec<Slip> {
    if line.len() > LONGEST_LINE {
        return Vec::new();
    }
    let trimmed = line.trim();
    let mut repairs = vec![
        (
            "this line has a no-break space or another invisible character, as a word processor \
             or a web page makes them",
            line.replace(is_odd_space, " "),
        ),
        (
            "curly quotes, as a word processor makes them",
            line.replace(['“', '”', '„', '«', '»', '‘', '’'], "\""),
        ),
    ];
    if let Some(comment) = trimmed.strip_prefix("//").or(trimmed.strip_prefix(';')) {
        repairs.push(("a comment begins with #", format!("#{comment}")));
    } else if trimmed.starts_with('[') {
        repairs.extend(repairs_of_heading(trimmed));
    } else if let Some(at) = trimmed.find(['=', ':']) {
        let (key, value) = (trimmed[..at].trim(), trimmed[at + 1..].trim());
        if trimmed[at..].starts_with(':') {
            let cause = "a setting needs = between its key and its value";
            repairs.push((cause, format!("{key} = {value}")));
        }
        let hyphenated = key.to_lowercase().replace([' ', '_'], "-");
        repairs.push(("a key has small letters and hyphens", format!("{hyphenated} = {value}")));
        let with_key = |(cause, value)| (cause, format!("{key} = {value}"));
        repairs.extend(repairs_of_value(key, value).into_iter().map(with_key));
    }
    let changed = repairs.into_iter().filter(|(_, repaired)| repaired.trim() != trimmed);
    changed.map(|(cause, line)| Slip { cause, line: line.trim().to_owned() }).collect()
}

fn repairs_of_heading(line: &str) -> Vec<(&'static str, String)> {
    let inner = line.trim_start_matches('[').split(']').next().unwrap_or_default().trim();
    let mut repairs =
        vec![("a heading stands in one pair of square brackets", format!("[{inner}]"))];
    if let Some((section, name)) = inner.split_once(['.', ' ', ':']) {
        let name = name.trim().trim_matches('"');
        let is_bare = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        let (cause, name) = if name.contains(' ') {
            let joined = name.to_lowercase().split_whitespace().collect::<Vec<_>>().join("-");
            ("a name cannot have spaces, but its `alias` can", quoted(&joined))
        } else if is_bare {
            ("a full stop stands between a section and a name", name.to_owned())
        } else {
            ("a name with a full stop, or with a letter beyond A to Z, needs quotes", quoted(name))
        };
        repairs.push((cause, format!("[{section}.{name}]")));
    }
    repairs
}

fn repairs_of_value(key: &str, value: &str) -> Vec<(&'static str, String)> {
    let value = value.split(" #").next().unwrap_or_default().trim();
    let bare = value.trim_end_matches([',', ';']).trim_matches(['"', '\'']);
    let word = bare.to_lowercase();
    let mut repairs = Vec::new();
    if YES.contains(&word.as_str()) || NO.contains(&word.as_str()) {
        repairs.push(("this must be true or false", YES.contains(&word.as_str()).to_string()));
    }
    if bare.starts_with(|c: char| c.is_ascii_digit()) {
        repairs.extend(repairs_of_number(key, bare));
    }
    if !value.starts_with(['[', '{']) {
        repairs.push(("text must be in one pair of straight quotes", quoted(bare)));
        repairs.push(("this word is written in small letters, and in quotes", quoted(&word)));
    }
    let items =
        value.trim_matches(['[', ']', '(', ')']).split([',', ';', '"', '\'']).map(str::trim);
    let items: Vec<_> = items.filter(|item| !item.is_empty()).collect();
    let list = |items: Vec<String>| format!("[{}]", items.join(", "));
    repairs.push((
        "a list stands in square brackets, with each name in quotes and commas between them",
        list(items.iter().map(|item| quoted(item)).collect()),
    ));
    repairs.push((
        "a list of numbers stands in square brackets, with commas between them",
        list(items.iter().map(|item| (*item).to_owned()).collect()),
    ));
    repairs
}

fn repairs_of_number(key: &str, bare: &str) -> Vec<(&'static str, String)> {
    const NEEDS_UNIT: &str = "a time is written with its unit, in quotes";
    let number = bare.trim_end_matches(|c: char| !c.is_ascii_digit());
    let unit = bare[number.len()..].trim().to_lowercase();
    let mut groups = number.split([',', '.', ' ', '\'']);
    let has_thousands = groups.next().is_some() && groups.all(|group| group.len() == 3);
    let mut repairs = Vec::new();
    // A unit is dropped only if the key names the same one, so that `2km` never becomes 2 m.
    // A PIN is text, whose leading zeros count.
    if has_thousands && key != "pin" && (unit.is_empty() || key.ends_with(&format!("-{unit}"))) {
        let digits = number.replace(|c: char| !c.is_ascii_digit(), "");
        repairs.push((
            "a number is written with digits alone, and without quotes",
            digits.parse::<u64>().map_or(digits, |number| number.to_string()),
        ));
    }
    repairs.push(("this must be in straight quotes", quoted(bare)));
    repairs.push(("decimals are written with a point", quoted(&bare.replace(',', "."))));
    if let Some((minutes, seconds)) = bare.split_once(':') {
        repairs.push((NEEDS_UNIT, quoted(&format!("{minutes}min {seconds}s"))));
    }
    repairs.push((NEEDS_UNIT, quoted(&format!("{bare}s"))));
    repairs
}
