//! Shows a whole number under a spreadsheet's number format, so that `0042` keeps its zeros.

enum Part {
    /// A digit that is shown even if it is a leading zero.
    Digit,
    OptionalDigit,
    Literal(char),
}

/// Returns `None` unless the number is whole and the format has only digits and literal text, as
/// `0000` and `"K-"000` have. Decimals and thousands separators add nothing that a roster needs.
pub(super) fn digits(number: f64, format: &str) -> Option<String> {
    if number.fract() != 0.0 || !(0.0..1e15).contains(&number) {
        return None;
    }
    let parts = parse(format)?;
    let first = parts.iter().position(|part| !matches!(part, Part::Literal(_)))?;
    let mut digits: Vec<char> = number.to_string().chars().collect();
    let mut backwards = Vec::new();
    for (index, part) in parts.iter().enumerate().rev() {
        match part {
            Part::Literal(literal) => backwards.push(*literal),
            Part::Digit => backwards.push(digits.pop().unwrap_or('0')),
            Part::OptionalDigit => backwards.extend(digits.pop()),
        }
        if index == first {
            backwards.extend(digits.drain(..).rev());
        }
    }
    Some(backwards.into_iter().rev().collect())
}

/// Reads a format's first section, which is the one for positive numbers.
fn parse(format: &str) -> Option<Vec<Part>> {
    let mut parts = Vec::new();
    let mut rest = format.chars();
    while let Some(next) = rest.next().filter(|next| *next != ';') {
        match next {
            '0' => parts.push(Part::Digit),
            '#' => parts.push(Part::OptionalDigit),
            '-' | ' ' => parts.push(Part::Literal(next)),
            '\\' => parts.push(Part::Literal(rest.next()?)),
            '"' => parts.extend(rest.by_ref().take_while(|c| *c != '"').map(Part::Literal)),
            // A colour or a locale stands in brackets, and `_` leaves room for the next character.
            '[' => _ = rest.find(|c| *c == ']'),
            '_' => _ = rest.next(),
            _ => return None,
        }
    }
    Some(parts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_shown_as_a_spreadsheet_shows_it() {
        for (number, format, shown) in [
            (42.0, "0000", Some("0042")),
            (123_456.0, "0000", Some("123456")),
            (7.0, "\"K-\"000;[Red]0", Some("K-007")),
            (1234.0, "[$-409]000\\-000_)", Some("001-234")),
            (5.0, "##0", Some("5")),
            (42.0, "General", None),
            (1200.0, "#,##0.00", None),
            (4.5, "000", None),
        ] {
            assert_eq!(digits(number, format).as_deref(), shown, "{format}");
        }
    }
}
