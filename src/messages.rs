//! Text from files, and counts, as messages show them.

use crate::{Error, Result};

/// Text from a file, made safe and short enough for a message.
pub fn quoted(text: &str) -> String {
    format!("'{}'", printable(&shortened(text, 60)))
}

/// The start of a text that may be long.
pub fn shortened(text: &str, characters: usize) -> String {
    let start: String = text.chars().take(characters).collect();
    if start.len() < text.len() { start + "…" } else { start }
}

/// Text with its control characters spelled out, so that it cannot steer a terminal.
pub fn printable(text: &str) -> String {
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let spell = |c: char| if steers(c) { c.escape_default().to_string() } else { c.to_string() };
    text.chars().map(spell).collect()
}

/// Starts a clause that tells of a possible misreading.
pub const WARNING: &str = "WARNING: ";
/// Starts a clause that tells of data that is not used as it was given. The command prints every
/// clause, without this mark; Python tells only of these and the warnings.
pub const NOTICE: &str = "NOTICE: ";

pub fn warning(clause: impl std::fmt::Display) -> String {
    format!("{WARNING}{clause}")
}

pub fn notice(clause: impl std::fmt::Display) -> String {
    format!("{NOTICE}{clause}")
}

/// A count with its noun: `1 node`, `2,708 nodes`.
pub fn counted(count: impl std::fmt::Display, noun: &str) -> String {
    let digits = count.to_string();
    let mut grouped = String::new();
    for (index, digit) in digits.chars().enumerate() {
        grouped.extend((index > 0 && (digits.len() - index).is_multiple_of(3)).then_some(','));
        grouped.push(digit);
    }
    let plural = if noun.ends_with('s') { "es" } else { "s" };
    let ending = if digits == "1" { "" } else { plural };
    format!("{grouped} {noun}{ending}")
}

/// The first few of some names.
pub fn listed(names: &[String]) -> String {
    let shown = Vec::from_iter(names.iter().take(8).map(|name| quoted(name))).join(", ");
    if names.len() > 8 { shown + " and more" } else { shown }
}

/// Which of a file's sheets, arrays or members is meant: the one after the `#` of its path, or the
/// only one, or one with a `usual` name.
pub fn choice(noun: &str, names: &[String], given: Option<&str>, usual: &[&str]) -> Result<usize> {
    let place = |wanted: &str| {
        let loosely = |name: &String| {
            name.rsplit('/').next().is_some_and(|name| name.eq_ignore_ascii_case(wanted))
        };
        names.iter().position(|name| name == wanted).or_else(|| names.iter().position(loosely))
    };
    let found = match (names, given) {
        (_, Some(name)) => place(name),
        ([_], None) => Some(0),
        _ => usual.iter().find_map(|name| place(name)),
    };
    let all = listed(names);
    found.ok_or_else(|| {
        Error::invalid(match (names.first().map(|first| printable(first)), given.map(quoted)) {
            (None, _) => format!("it holds no {noun} with data; check how it was made"),
            (_, Some(name)) => format!("it holds no {noun} {name}, only {all}; name one of those"),
            (Some(first), None) => format!(
                "it holds several {noun}s, {all}; name one after its path, as in FILE#{first}"
            ),
        })
    })
}
