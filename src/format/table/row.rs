//! One line of a table, as fields.

use std::str::FromStr;

/// The most columns that a table or an array may have.
pub const MOST_COLUMNS: usize = 1 << 20;

/// What stands between fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Separator {
    /// One such character.
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

const SEPARATORS: [(Separator, &str, &str); 5] = [
    (Separator::Byte(b'\t'), "tab", "\t"),
    (Separator::Byte(b';'), "semicolon", ";"),
    (Separator::Byte(b'|'), "pipe", "|"),
    (Separator::Byte(b','), "comma", ","),
    (Separator::Spaces, "space", " "),
];

impl Separator {
    /// All separators. The earlier one is, the less likely it is to occur inside a field.
    pub fn all() -> impl Iterator<Item = Self> {
        SEPARATORS.iter().map(|known| known.0)
    }

    /// The name in flags and messages.
    pub fn name(self) -> &'static str {
        SEPARATORS.iter().find(|known| known.0 == self).map_or("other", |known| known.1)
    }
}

impl FromStr for Separator {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = if text == "\\t" { "\t" } else { text };
        let known = SEPARATORS.iter().find(|known| known.1 == text || known.2 == text);
        known.map(|known| known.0).ok_or("use comma, semicolon, tab, pipe or space")
    }
}

/// The fields of a line, unquoted and trimmed.
#[derive(Clone, Debug, Default)]
pub struct Row {
    /// The fields, with one byte after each.
    text: String,
    ends: Vec<usize>,
}

/// A quoted field goes on past the end of the line.
#[derive(Debug)]
pub struct OpenQuote;

impl Row {
    /// The fields of a line, as far as they can be read.
    pub fn of(line: &str, separator: Separator) -> Self {
        let mut row = Self::default();
        let _ = row.split(line, separator);
        row
    }

    pub fn of_fields(fields: impl Iterator<Item = impl AsRef<str>>) -> Self {
        let mut row = Self::default();
        fields.for_each(|field| row.push(field.as_ref()));
        row
    }

    /// Replaces the fields by those of `line`.
    pub fn split(&mut self, line: &str, separator: Separator) -> Result<(), OpenQuote> {
        self.text.clear();
        self.ends.clear();
        if self.split_plain(line, separator) {
            return Ok(());
        }
        let ends_field = |byte: u8| match separator {
            Separator::Byte(separator) => byte == separator,
            Separator::Spaces => byte == b' ' || byte == b'\t',
        };
        let is_padding =
            |c: char| c.is_whitespace() && (c != '\t' || separator != Separator::Byte(b'\t'));
        let mut rest = line;
        loop {
            rest = rest.trim_start_matches(is_padding);
            if separator == Separator::Spaces && (rest.is_empty() || rest.starts_with("# ")) {
                return Ok(());
            }
            let quoted = rest.starts_with('"');
            if quoted {
                rest = self.unquote(unguarded(&rest[1..]))?;
            }
            // NetworkX ends each line with a dictionary, which has spaces in it.
            let is_dictionary = rest.starts_with("{'") && rest.ends_with('}');
            let end = rest.bytes().position(ends_field).filter(|_| !is_dictionary);
            let field = rest[..end.unwrap_or(rest.len())].trim_end();
            let remark = field.contains('#').then(|| field.split_once(" # ")).flatten();
            let remark = remark.filter(|(value, _)| number(value.trim_end(), false).is_some());
            self.push(remark.map_or(field, |(value, _)| value.trim_end()));
            match end {
                Some(end) if remark.is_none() && self.len() <= MOST_COLUMNS => {
                    rest = &rest[end + 1..]
                }
                _ => return Ok(()),
            }
        }
    }

    /// Splits a line that has nothing to unquote or trim. Returns whether it is one.
    fn split_plain(&mut self, line: &str, separator: Separator) -> bool {
        let Separator::Byte(separator) = separator else { return false };
        let is_plain = |byte: u8| byte == separator || (b'$'..=b'z').contains(&byte);
        if line.len() > 16 * MOST_COLUMNS
            || !line.bytes().fold(true, |all, byte| all & is_plain(byte))
        {
            return false;
        }
        let ends = line.bytes().enumerate().filter(|&(_, byte)| byte == separator);
        self.ends.extend(ends.map(|(end, _)| end).take(MOST_COLUMNS));
        self.push(line);
        true
    }

    /// Appends text, and ends the field.
    fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.ends.push(self.text.len());
        self.text.push('\t');
    }

    /// Copies a quoted field, and returns what follows its closing quote.
    fn unquote<'a>(&mut self, mut rest: &'a str) -> Result<&'a str, OpenQuote> {
        loop {
            let (inside, after) = rest.split_once('"').ok_or(OpenQuote)?;
            self.text.push_str(inside);
            let Some(more) = after.strip_prefix('"') else { return Ok(after) };
            self.text.push('"');
            rest = more;
        }
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The number of fields up to the last one that is not empty.
    pub fn filled(&self) -> usize {
        (0..self.len()).rposition(|column| !self.get(column).is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether the fields are 0, 1 and so on, as pandas names columns by default.
    pub fn counts_from_zero(&self) -> bool {
        self.iter().zip(0..).all(|(field, count)| field.parse() == Ok(count))
    }

    /// Whether every field is empty.
    pub fn is_empty(&self) -> bool {
        self.filled() == 0
    }

    /// A field; empty past the end.
    #[inline]
    pub fn get(&self, column: usize) -> &str {
        let Some(&end) = self.ends.get(column) else { return "" };
        &self.text[column.checked_sub(1).map_or(0, |previous| self.ends[previous] + 1)..end]
    }

    /// The fields up to the last one that is not empty.
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.filled()).map(|column| self.get(column))
    }
}

/// Whether a spreadsheet would run a text as a formula, once any quotes `'` before it are gone.
pub fn starts_a_formula(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@'])
}

/// A text without the `'` that an output has put before it, to keep a spreadsheet from running it.
pub fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| starts_a_formula(rest)).unwrap_or(text)
}

/// The value of a field, which may be NaN or infinite. With `decimal_comma`, `0,5` is a half.
pub fn number(field: &str, decimal_comma: bool) -> Option<f64> {
    field.parse().ok().or_else(|| {
        let respelled = field.replacen('\u{2212}', "-", 1);
        if decimal_comma { respelled.replacen(',', ".", 1) } else { respelled }.parse().ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fields(line: &str, separator: &str) -> Vec<String> {
        Row::of(line, separator.parse().unwrap()).iter().map(str::to_owned).collect()
    }

    #[test]
    fn fields_are_unquoted_and_trimmed() {
        assert_eq!(fields(r#" a , "b,""c"" " ,,5"x,,"#, ","), ["a", "b,\"c\" ", "", "5\"x"]);
        assert_eq!(fields("a b\t\tC#", "tab"), ["a b", "", "C#"]);
        assert_eq!(fields("  \"New York\" \t C#  1 # why", "space"), ["New York", "C#", "1"]);
        assert_eq!(fields("1,2 # why, then", ","), ["1", "2"]);
        assert_eq!(fields("Flat # 2,3", ","), ["Flat # 2", "3"]);
        assert_eq!(fields("1 2 {'weight': 3}", "space"), ["1", "2", "{'weight': 3}"]);
    }
}
