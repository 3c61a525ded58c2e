//! The weight among the named attributes of an edge.

use super::graph_options::GraphOptions;
use super::table::column_names::{self, says_length};
use crate::messages::{counted, listed, notice, quoted};
use crate::terms::{DISTANCES, NO_DISTANCES, WEIGHT, WEIGHT_NONE};
use crate::{Error, Result};

const MOST_IGNORED: usize = 10;

/// How well an attribute's name suits the lengths of the edges: 0 is best. Names of weights come last.
pub fn rank_as_length(name: &str) -> Option<usize> {
    let of_length = says_length(name).then_some(usize::from(name != "length"));
    of_length.or_else(|| Some(column_names::WEIGHT.rank(name)? + 2))
}

/// The attribute that suits best so far.
struct Candidate {
    rank: usize,
    name: String,
    /// The edges that have it.
    edges: u64,
    /// What is wrong with its first bad value.
    fault: Option<Error>,
}

/// Chooses the one attribute of a file that gives the weights. A writer may leave out a weight of 1, so
/// a better one can turn up at any edge.
#[derive(Default)]
pub struct Weights {
    /// The attribute that earlier edges were weighed by, once a better one has turned up.
    pub outranked: Option<String>,
    /// The attribute that the user has named.
    wanted: Option<String>,
    are_lengths: bool,
    is_off: bool,
    best: Option<Candidate>,
    /// Its value on the edge that is being read.
    offered: Option<String>,
    ignored: Vec<String>,
    edges: u64,
}

impl Weights {
    /// `wanted` is the attribute that the user has named, if any.
    pub fn new(wanted: Option<String>, options: &GraphOptions) -> Self {
        let is_off = options.ignores_weights();
        Self { wanted, are_lengths: options.distances, is_off, ..Self::default() }
    }

    /// Notes an attribute, and tells whether it suits best so far. Of two that suit equally, such as
    /// two scores, the first to be seen stands.
    pub fn consider(&mut self, name: &str) -> bool {
        let rank = match &self.wanted {
            _ if self.is_off => None,
            Some(wanted) => wanted.eq_ignore_ascii_case(name).then_some(0),
            None if self.are_lengths => rank_as_length(name),
            None => column_names::WEIGHT.rank(name),
        };
        if let Some(rank) =
            rank.filter(|&rank| self.best.as_ref().is_none_or(|best| rank < best.rank))
            && let Some(former) =
                self.best.replace(Candidate { rank, name: name.into(), edges: 0, fault: None })
        {
            self.ignore(&former.name);
            if former.edges > 0 {
                self.outranked = Some(former.name);
            }
        }
        let is_best = self.name().is_some_and(|best| best.eq_ignore_ascii_case(name));
        if !is_best {
            self.ignore(name);
        }
        is_best
    }

    fn ignore(&mut self, name: &str) {
        if self.ignored.len() < MOST_IGNORED && !self.ignored.iter().any(|other| other == name) {
            self.ignored.push(name.into());
        }
    }

    /// Offers an attribute of the next edge. Of two values of one attribute, the later stands.
    pub fn offer(&mut self, name: &str, value: &str) {
        if self.consider(name) {
            self.offered = Some(value.trim().into());
        }
    }

    /// The weight of the edge whose attributes have been offered. A bad value waits for [`Self::check`]
    /// if its attribute may yet be outranked.
    pub fn take(&mut self) -> Result<f64> {
        self.edges += 1;
        let Some((value, best)) = self.offered.take().zip(self.best.as_mut()) else {
            return Ok(1.0);
        };
        best.edges += 1;
        match checked_weight(&value) {
            Err(fault) if best.rank > 0 => {
                best.fault.get_or_insert(fault);
                Ok(1.0)
            }
            weight => weight,
        }
    }

    /// Fails if the best attribute has had a bad value, or if the one that was named has not turned up.
    pub fn check(&mut self) -> Result<()> {
        if let (Some(wanted), None, false) = (&self.wanted, &self.best, self.is_off) {
            let others = match self.ignored.is_empty() {
                true => "leave it out".into(),
                false => format!("name one of {}", listed(&self.ignored)),
            };
            return Err(Error::invalid(format!(
                "{WEIGHT} {}: no edge has such an attribute; {others}",
                quoted(wanted)
            )));
        }
        self.best.as_mut().and_then(|best| best.fault.take()).map_or(Ok(()), Err)
    }

    /// The attribute that gives the weights.
    pub fn name(&self) -> Option<&str> {
        self.best.as_ref().map(|best| best.name.as_str())
    }

    /// Which attribute was taken, and which were not.
    pub fn describe(&self) -> Vec<String> {
        let mut clauses = Vec::new();
        if let Some(Candidate { name, edges, .. }) = &self.best {
            clauses.push(format!("weights from {}", quoted(name)));
            if let without @ 1.. = self.edges - edges {
                clauses.push(format!("weight 1 for {} without that", counted(without, "edge")));
            }
        } else if self.edges > 0 {
            clauses.push("no weights".into());
        }
        if !self.ignored.is_empty() {
            let clause = format!("{} ignored (see {WEIGHT})", listed(&self.ignored));
            clauses.push(if self.best.is_none() && !self.is_off { notice(clause) } else { clause });
        }
        clauses
    }
}

/// The weight that a text spells.
pub fn checked_weight(text: &str) -> Result<f64> {
    number(text)
        .filter(|weight| (0.0..f64::INFINITY).contains(weight))
        .ok_or_else(|| bad_weight(text))
}

/// The refusal of a text that is no weight.
pub fn bad_weight(text: &str) -> Error {
    Error::invalid(format!(
        "the weight {} is negative, not finite or no number; mend it, or ignore all weights with {WEIGHT_NONE}",
        quoted(text)
    ))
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
fn number(text: &str) -> Option<f64> {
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
