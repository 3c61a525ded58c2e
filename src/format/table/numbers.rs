//! Numbers in text tables, whose commas and points may stand before fractions or between thousands.

use super::dialect::is_number;
use super::kind::is_amount;
use super::row::{Row, Separator, number};
use crate::terms::{DECIMAL_COMMA, NA, VALUES, WEIGHT};

/// What a point before three digits means in a column, as in `1.500`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Points {
    Decimal,
    /// It stands between thousands, since the user has said that fractions have commas.
    Thousands,
    /// Other numbers in the table have decimal commas.
    BesideCommas,
    /// The column's other numbers are whole, as if none had a fraction.
    BesideIntegers,
}

/// Whether a number could have this mark between its thousands, as `1,234` could.
fn may_be_grouped(field: &str, mark: char) -> bool {
    let mut groups = field.trim_start_matches(['-', '+']).split(mark);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let is_first =
        |group: &str| (1..=3).contains(&group.len()) && !group.starts_with('0') && is_digits(group);
    field.contains(mark)
        && groups.next().is_some_and(is_first)
        && groups.all(|group| group.len() == 3 && is_digits(group))
}

/// Whether some number in these rows has a comma that can only be a decimal one.
pub fn show_decimal_commas(rows: &[Row]) -> bool {
    let shows =
        |field: &str| field.contains(',') && is_number(field) && !may_be_grouped(field, ',');
    rows.iter().flat_map(Row::iter).any(shows)
}

/// The columns in which whole numbers stand beside some whose points may group thousands.
///
/// A writer that drops the point of `900` would drop the zeros of `1.500` too. Semicolons are the mark
/// of the countries that group by points, so there any three digits raise the doubt.
pub fn doubtful_columns(rows: &[Row], separator: Separator) -> Vec<usize> {
    let has_decimal_point =
        |field: &str| field.contains('.') && is_number(field) && !may_be_grouped(field, '.');
    if rows.iter().flat_map(Row::iter).any(has_decimal_point) {
        return Vec::new();
    }
    let is_doubtful = |&column: &usize| {
        let fields = || rows.iter().map(|row| row.get(column));
        let is_suspect = |field: &str| {
            may_be_grouped(field, '.')
                && (field.ends_with('0') || separator == Separator::Byte(b';'))
        };
        fields().any(is_suspect) && fields().any(|field| matches!(field.parse(), Ok(1..1000_u32)))
    };
    (0..rows.first().map_or(0, Row::len)).filter(is_doubtful).collect()
}

/// The value of a field, which may be NaN or infinite, or else what is wrong with it.
#[inline]
pub fn parse_number(field: &str, points: Points) -> Result<f64, String> {
    let whole = || field.split(',').next().unwrap_or(field);
    match points {
        _ if points == Points::Decimal || !may_be_grouped(whole(), '.') => {}
        Points::Thousands => return parse_number(&field.replace('.', ""), points),
        _ => {
            return Err(format!(
                "could have a thousands point; pass {DECIMAL_COMMA} if it has, or else give every number of the column its decimals"
            ));
        }
    }
    let has_commas = matches!(points, Points::Thousands | Points::BesideCommas);
    let value = fast_float2::parse(field)
        .ok()
        .or_else(|| number(field, has_commas || !may_be_grouped(field, ',')));
    value.ok_or_else(|| {
        if is_number(field) {
            format!("could have a decimal or a thousands comma; pass {DECIMAL_COMMA}, or remove the commas")
        } else if is_amount(field) && !field.starts_with(['<', '>', '≤', '≥']) {
            "is no plain number; remove its unit, such as % or $, and any mark between its thousands".into()
        } else {
            format!("is no number; mend it, name it with {NA} if it marks a missing or suppressed value, or choose the columns (see {VALUES} and {WEIGHT})")
        }
    })
}
