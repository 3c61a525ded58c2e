//! What a field may hold in place of a name or a value: a mark for a gap, or the word for a total.

use std::borrow::Cow;

/// These say that a value is missing, in any letter case.
const GAPS: [&str; 10] = ["", "na", "nan", "nat", "n/a", "#n/a", "<na>", "null", "none", "\\n"];
/// These say so among names too. `Nan` and `None` may be real names.
#[rustfmt::skip]
const MISSING_NAMES: [&str; 20] = [
    "", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "\\N",
    "#N/A", "#REF!", "#VALUE!", "#NAME?", "#NULL!", "#NUM!", "#DIV/0!", "#SPILL!", "#CALC!",
];
#[rustfmt::skip]
const TOTALS: [&str; 12] = [
    "total", "totals", "grand total", "subtotal", "sum", "all", "overall", "average", "mean",
    "totale", "summe", "gesamt",
];
/// Stands for a cell of a workbook that has a formula and no result. It is an error where it is used.
pub const UNCALCULATED: &str = "=…";
/// A float holds every integer below this exactly.
const EXACT_INTEGERS: f64 = (1_u64 << 53) as f64;

/// Whether a field is one of the usual ways to write that a value is missing.
pub fn is_gap(field: &str) -> bool {
    GAPS.iter().any(|gap| field.eq_ignore_ascii_case(gap))
}

/// Further marks for a missing value, such as `-999` or `M`.
#[derive(Clone, Debug, Default)]
pub struct GapMarks {
    texts: Vec<String>,
    /// A mark that is a number stands for every spelling of it.
    pub numbers: Vec<f64>,
}

impl GapMarks {
    pub fn of(marks: &[String]) -> Self {
        let numbers = marks.iter().filter_map(|mark| mark.trim().parse().ok()).collect();
        Self { texts: marks.to_vec(), numbers }
    }

    #[inline]
    pub fn has_text(&self, field: &str) -> bool {
        self.texts.iter().any(|mark| mark == field)
    }

    /// NaN for a mark, and otherwise the value. A column of `f32` holds a mark only roughly.
    #[inline]
    pub fn cleared(&self, value: f64) -> f64 {
        let is_mark = |&mark: &f64| value == mark || value == f64::from(mark as f32);
        if self.numbers.iter().any(is_mark) { f64::NAN } else { value }
    }
}

/// A number that loggers write for a missing value, if it lies far outside all the other values.
pub fn likely_gap_mark(values: impl Iterator<Item = f64>) -> Option<f64> {
    const USUAL: [f32; 14] = [
        -99.0, -99.9, -999.0, -999.9, -999.25, -9999.0, -99999.0, -32768.0, 999.0, 999.9, 9999.0,
        9999.9, 99999.0, 65535.0,
    ];
    let (mut seen, mut range) = (Vec::new(), [f64::INFINITY, f64::NEG_INFINITY]);
    for value in values.filter(|value| value.is_finite()) {
        match value.abs() >= 99.0 && USUAL.contains(&(value as f32)) {
            true if seen.contains(&value) => {}
            true => seen.push(value),
            false => range = [range[0].min(value), range[1].max(value)],
        }
    }
    // A negative mark among positive readings is plain, however widely those spread.
    let is_far = |&mark: &f64| {
        (range[0] - mark).max(mark - range[1]) > range[1] - range[0]
            || (mark < 0.0 && range[0] >= 0.0)
    };
    seen.into_iter().filter(|_| range[0] < range[1]).find(is_far)
}

/// Whether a field is what a spreadsheet or pandas writes before a row of totals.
pub fn is_total(field: &str) -> bool {
    let word = field.strip_suffix(':').unwrap_or(field);
    TOTALS.iter().any(|total| word.eq_ignore_ascii_case(total))
}

/// The digits of a whole number that is written as a float, such as `7.0` or R's `1e+05`. An exponent
/// needs its sign, since `1E5` and `2310009E13` are the names of wells and genes.
pub fn float_as_integer(field: &str) -> Option<String> {
    let is_float = match field.strip_prefix('-').unwrap_or(field).as_bytes() {
        [b'0', b'0'..=b'9', ..] => false,
        [b'0'..=b'9', ..] => {
            field.contains('+') || (field.contains('.') && !field.contains(['e', 'E']))
        }
        _ => false,
    };
    let value: f64 = is_float.then(|| field.parse().ok()).flatten()?;
    (value.fract() == 0.0 && value.abs() < EXACT_INTEGERS).then(|| (value as i64).to_string())
}

/// What a column of ids or labels holds. That decides which marks it can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    /// Whole numbers, in any spelling.
    Integers,
    /// Short codes, such as those of countries, among which `NA` is one more.
    Codes,
    Text,
}

impl NameKind {
    pub fn of<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let names = Vec::from_iter(
            names.filter(|name| !is_gap(name) && !is_total(name) && !MISSING_NAMES.contains(name)),
        );
        let is_integer = |name: &&str| {
            name.parse::<i128>().is_ok_and(|value| value.to_string() == *name)
                || float_as_integer(name).is_some()
        };
        let is_code = |name: &&str| name.len() <= 3 && !name.contains(char::is_lowercase);
        if !names.is_empty() && names.iter().all(is_integer) {
            Self::Integers
        } else if names.iter().all(is_code) && names.iter().any(|name| name.len() > 1) {
            Self::Codes
        } else {
            Self::Text
        }
    }

    /// Whether a field says that the name is missing.
    #[inline]
    pub fn is_missing(self, field: &str) -> bool {
        match self {
            Self::Integers if is_gap(field) => true,
            Self::Codes if field == "NA" => false,
            _ => MISSING_NAMES.contains(&field),
        }
    }

    /// The one spelling of a name: among integers, `1.0` is `1`.
    #[inline]
    pub fn spelled(self, field: Cow<'_, str>) -> Cow<'_, str> {
        let digits = (self == Self::Integers).then(|| float_as_integer(&field)).flatten();
        digits.map_or(field, Cow::Owned)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_floats_that_are_surely_whole_numbers_become_integers() {
        for (text, digits) in
            [("7.0", "7"), ("1e+05", "100000"), ("-2.000000e+00", "-2"), ("0.00", "0")]
        {
            assert_eq!(float_as_integer(text).as_deref(), Some(digits));
        }
        for text in ["7", "7.5", "1E5", "1.0E5", "007.0", "1e+30", "+7.0", "nan", "1.2.0"] {
            assert_eq!(float_as_integer(text), None, "{text}");
        }
    }

    #[test]
    fn a_mark_depends_on_the_names_around_it() {
        let is_missing = |mark, others: &str| NameKind::of(others.split(' ')).is_missing(mark);
        assert!(is_missing("NA", "1 2.0 NA") && is_missing("None", "1 2"));
        assert!(is_missing("NA", "Oslo Bern") && is_missing("\\N", "DE FR"));
        assert!(!is_missing("NA", "DE FR NA") && !is_missing("None", "Mild Severe"));
    }
}
