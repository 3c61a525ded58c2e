//! The weight among the named attributes of an edge.

use super::graph_options::GraphOptions;
use super::table::column_names::{WEIGHT, says_length};
use crate::messages::quoted;
use crate::terms::{DISTANCES, NO_DISTANCES};
use crate::{Error, Result};

/// What tells the attribute that gives the weights from the others.
#[derive(Clone, Debug, Default)]
pub struct Wanted {
    /// Its name, if the user has given one.
    pub name: Option<String>,
    /// Whether the numbers are to be lengths.
    pub is_length: bool,
}

impl Wanted {
    pub(crate) fn of(options: &GraphOptions) -> Self {
        Self { name: options.weight.clone(), is_length: options.distances }
    }

    /// How well an attribute's name suits: 0 is best.
    pub fn rank(&self, name: &str) -> Option<usize> {
        match &self.name {
            Some(wanted) => wanted.eq_ignore_ascii_case(name).then_some(0),
            None if self.is_length && says_length(name) => Some(usize::from(name != "length")),
            None => WEIGHT.rank(name).map(|rank| rank + 2 * usize::from(self.is_length)),
        }
    }
}

/// Fails if the name of the weights says that they are lengths, and the user has not said which they are.
pub fn check_weight_name(name: &str, options: &GraphOptions) -> Result<()> {
    if says_length(name) && !options.distances && !options.no_distances {
        return Err(Error::invalid(format!(
            "{} looks like lengths, and as weights they make far neighbours count most; pass {DISTANCES}, or {NO_DISTANCES} if they are weights",
            quoted(name)
        )));
    }
    Ok(())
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
    let exponent = f64::from(exponent.parse::<i16>().ok()?);
    Some(mantissa as f64 * (-4.0 * fraction.len() as f64).exp2() * exponent.exp2())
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
