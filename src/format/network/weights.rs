//! Chooses the one attribute of a file that gives the weights.
//!
//! That is known only at the end, since a writer may leave out a weight of 1. So an edge without the
//! best possible attribute waits until then.

use crate::format::attributes::{Wanted, number};
use crate::format::graph_options::GraphOptions;
use crate::messages::{counted, listed, notice, quoted};
use crate::terms::{WEIGHT, WEIGHT_NONE};
use crate::{Error, Result};

const MOST_IGNORED: usize = 10;

/// An attribute that could give the weights.
struct Candidate {
    rank: usize,
    name: String,
    /// The edges that have it.
    edges: u64,
    /// What is wrong with its first bad value.
    fault: Option<Error>,
}

/// An edge whose best attribute may yet be outranked.
struct Waiting {
    ends: [u32; 2],
    is_arc: bool,
    rank: usize,
    weight: f64,
}

#[derive(Default)]
pub struct Weights {
    wanted: Wanted,
    is_off: bool,
    /// The best attribute of the edge that is being read: its rank, its name and its value.
    offered: Option<(usize, String, String)>,
    best: Option<Candidate>,
    waiting: Vec<Waiting>,
    ignored: Vec<String>,
    edges: u64,
}

pub fn checked_weight(text: &str) -> Result<f64> {
    number(text).filter(|weight| (0.0..f64::INFINITY).contains(weight)).ok_or_else(|| {
        Error::invalid(format!(
            "the weight {} is negative, not finite or no number; mend it, or ignore all weights with {WEIGHT_NONE}",
            quoted(text)
        ))
    })
}

impl Weights {
    /// The list of those that wait grows by doubling.
    pub const WAITING_BYTES: usize = 2 * size_of::<Waiting>();

    pub fn new(options: &GraphOptions) -> Self {
        Self { wanted: Wanted::of(options), is_off: options.ignores_weights(), ..Self::default() }
    }

    /// Offers an attribute of the next edge. Of two values of one attribute, the later stands.
    pub fn offer(&mut self, name: &str, value: &str) {
        // Of two attributes that suit equally, such as two scores, the first to be seen stands.
        let is_rival = |rank: usize| {
            let offered = self.offered.as_ref().map(|(rank, name, _)| (*rank, name));
            let best = self.best.as_ref().map(|best| (best.rank, &best.name)).or(offered);
            best.is_some_and(|best| best.0 == rank && !best.1.eq_ignore_ascii_case(name))
        };
        match self.wanted.rank(name).filter(|&rank| !self.is_off && !is_rival(rank)) {
            Some(rank) if self.offered.as_ref().is_none_or(|best| rank <= best.0) => {
                let outranked = self.offered.replace((rank, name.into(), value.trim().into()));
                outranked.into_iter().for_each(|(_, other, _)| self.ignore(&other));
            }
            _ => self.ignore(name),
        }
    }

    fn ignore(&mut self, name: &str) {
        if self.ignored.len() < MOST_IGNORED && !self.ignored.iter().any(|other| other == name) {
            self.ignored.push(name.into());
        }
    }

    /// The weight of the edge whose attributes have been offered, or none if the edge has to wait.
    pub fn take(&mut self, ends: [u32; 2], is_arc: bool) -> Result<Option<f64>> {
        self.edges += 1;
        let Some((rank, name, value)) = self.offered.take() else { return Ok(Some(1.0)) };
        if self.best.as_ref().is_some_and(|best| best.rank < rank) {
            self.ignore(&name);
            return Ok(Some(1.0));
        }
        if let Some(outranked) = self.best.take_if(|best| best.rank > rank) {
            self.ignore(&outranked.name);
        }
        let best = self.best.get_or_insert(Candidate { rank, name, edges: 0, fault: None });
        best.edges += 1;
        match checked_weight(&value) {
            weight if rank == 0 => return weight.map(Some),
            Ok(weight) => self.waiting.push(Waiting { ends, is_arc, rank, weight }),
            Err(fault) => {
                best.fault.get_or_insert(fault);
                return Ok(Some(1.0));
            }
        }
        Ok(None)
    }

    /// The edges that have waited, with their weights.
    pub fn release(&mut self) -> Result<impl Iterator<Item = ([u32; 2], f64, bool)> + use<>> {
        if let Some(fault) = self.best.as_mut().and_then(|best| best.fault.take()) {
            return Err(fault);
        } else if let (Some(wanted), None, false) = (&self.wanted.name, &self.best, self.is_off) {
            let others = match self.ignored.is_empty() {
                true => "leave it out".into(),
                false => format!("name one of {}", listed(&self.ignored)),
            };
            return Err(Error::invalid(format!(
                "{WEIGHT} {}: no edge has such an attribute; {others}",
                quoted(wanted)
            )));
        }
        let chosen = self.best.as_ref().map(|best| best.rank);
        Ok(std::mem::take(&mut self.waiting).into_iter().map(move |edge| {
            (edge.ends, if Some(edge.rank) == chosen { edge.weight } else { 1.0 }, edge.is_arc)
        }))
    }

    /// The attribute that gives the weights.
    pub fn name(&self) -> Option<&str> {
        self.best.as_ref().map(|best| best.name.as_str())
    }

    pub fn describe(mut self) -> Vec<String> {
        let mut clauses = Vec::new();
        if let Some(Candidate { name, edges, .. }) = &self.best {
            self.ignored.retain(|other| other != name);
            clauses.push(format!("weights from {}", quoted(name)));
            if let without @ 1.. = self.edges - edges {
                clauses.push(format!("weight 1 for {} without that", counted(without, "edge")));
            }
        }
        if !self.ignored.is_empty() {
            let clause = format!("{} ignored (see {WEIGHT})", listed(&self.ignored));
            clauses.push(if self.best.is_none() && !self.is_off { notice(clause) } else { clause });
        }
        clauses
    }
}
