//! The weight among the named attributes of an edge.

use super::table::column_names::{WEIGHT, is_among};

/// How well an attribute's name suits a weight: 0 is best. If one is `wanted`, no other suits.
pub fn rank(name: &str, wanted: Option<&str>) -> Option<usize> {
    match wanted {
        Some(wanted) => wanted.eq_ignore_ascii_case(name).then_some(0),
        None => WEIGHT.iter().position(|&usual| is_among(name, &[usual])),
    }
}

/// A number as the writers of graphs spell it: plainly, as NumPy's `np.float64(0.5)`, or in C's
/// hexadecimal, as graph-tool does.
pub fn number(text: &str) -> Option<f64> {
    fast_float2::parse(text).ok().or_else(|| {
        match text.strip_suffix(')').and_then(|call| call.split_once('(')) {
            Some((kind, value)) if kind.to_lowercase().starts_with("np.") => value.parse().ok(),
            _ => hexadecimal(text),
        }
    })
}

fn hexadecimal(text: &str) -> Option<f64> {
    let (digits, exponent) = text.strip_prefix("0x")?.split_once('p')?;
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mantissa = u128::from_str_radix(&format!("{whole}{fraction}"), 16).ok()?;
    let scale = |power: f64| power.exp2();
    Some(
        mantissa as f64
            * scale(-4.0 * fraction.len() as f64)
            * scale(exponent.parse::<i16>().ok()?.into()),
    )
}

/// The keys and the values of a dictionary as Python prints it, such as `{'weight': 2}`.
pub fn dictionary(text: &str) -> Option<impl Iterator<Item = (&str, &str)>> {
    let entries = text.strip_prefix('{')?.strip_suffix('}')?.split(',');
    Some(entries.filter_map(|entry| {
        let (key, value) = entry.trim_start().strip_prefix('\'')?.split_once("':")?;
        Some((key, value.trim()))
    }))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_spelling_of_a_number_is_read() {
        for text in ["0.75", "np.float32(0.75)", "NP.FLOAT64(7.5E-1)", "0x1.8p-1", "0xcp-4"] {
            assert_eq!(super::number(text), Some(0.75), "{text}");
        }
        assert_eq!(["0x1.8", "f(1)", "np.str_('a')"].map(super::number), [None; 3]);
    }
}
