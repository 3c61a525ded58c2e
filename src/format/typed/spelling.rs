//! Values that are neither integers nor floats, spelled as pandas would write them.

use std::borrow::Cow;

use chrono::{DateTime, NaiveTime};

use super::column::Column;

pub const SECOND: i64 = 1_000_000_000;
pub const DAY: i64 = 86_400 * SECOND;

/// A column of times since 1970, in units of so many nanoseconds. Midnight is just its date.
pub fn times(values: impl Iterator<Item = Option<i128>>, unit: i64) -> Column {
    Column::text(values.map(|value| {
        let (nanoseconds, second) = (value? * i128::from(unit), i128::from(SECOND));
        let seconds = nanoseconds.div_euclid(second).try_into().ok()?;
        let time =
            DateTime::from_timestamp(seconds, nanoseconds.rem_euclid(second) as u32)?.naive_utc();
        Some(if time.time() == NaiveTime::MIN { time.date().to_string() } else { time.to_string() })
    }))
}

/// A column of decimals, from their digits as integers.
pub fn decimals(values: impl Iterator<Item = Option<i128>> + Clone, scale: i32) -> Column {
    let spell = |value: i128| match usize::try_from(scale) {
        Ok(places @ ..=76) => {
            let digits = format!("{:01$}", value.unsigned_abs(), places + 1);
            let (whole, fraction) = digits.split_at(digits.len() - places);
            format!("{}{whole}.{fraction}", if value < 0 { "-" } else { "" })
        }
        _ => format!("{value}e{}", -i64::from(scale)),
    };
    if scale == 0 {
        Column::integers(values)
    } else {
        Column::text(values.map(|value| value.map(spell)))
    }
}

/// A column of byte strings: as text where they are that, and otherwise in hexadecimal.
pub fn byte_strings<'a>(values: impl Iterator<Item = Option<&'a [u8]>>, is_uuid: bool) -> Column {
    let spell = |bytes: &'a [u8]| -> Cow<'a, str> {
        if let Some(text) =
            std::str::from_utf8(bytes).ok().filter(|text| !is_uuid && !text.contains('\0'))
        {
            return text.into();
        }
        let mut digits = String::new();
        for (place, byte) in bytes.iter().enumerate() {
            digits.extend((is_uuid && [4, 6, 8, 10].contains(&place)).then_some('-'));
            digits.extend(
                [byte >> 4, byte & 15]
                    .map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])),
            );
        }
        digits.into()
    };
    Column::text(values.map(|value| value.map(spell)))
}
