//! The formats of the DIMACS and PACE challenges: a line `p KIND nodes edges`, and one for each edge.

use super::listing::Listing;
use crate::format::input::statements::{Statements, ends, is_count, node_count};
use crate::messages::quoted;
use crate::terms::WEIGHT_NONE;
use crate::{Error, Result};

pub fn is_signature(rows: &[Vec<&str>]) -> bool {
    let problem = rows.iter().find(|row| !row[0].starts_with('c'));
    problem.is_some_and(|row| matches!(row[..], ["p", kind, nodes, edges, ..] if !is_count(kind) && kind.len() > 1 && is_count(nodes) && is_count(edges)))
}

pub fn read(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    text.comments = &["c", "#", "%"];
    let mut problem = text.next_line()?.unwrap_or_default().split_whitespace().skip(1);
    if let Some("cnf" | "wcnf" | "sat" | "hs") = problem.next() {
        return Err(Error::invalid("this DIMACS file holds formulas or sets; give a graph"));
    }
    let nodes = node_count(problem.next())?;
    let declared: u64 = problem.next().and_then(|count| count.parse().ok()).unwrap_or(0);
    let mut edges = 0_u64;
    while let Some(line) = text.next_line()? {
        let mut fields = line.split_whitespace().peekable();
        // PACE lists an edge without a tag.
        let tag = fields.next_if(|field| !is_count(field)).unwrap_or("e");
        if ["n", "v", "d", "x"].contains(&tag) {
            continue;
        } else if !["e", "a"].contains(&tag) {
            let message = format!("{} starts no line of a DIMACS graph here; mend it", quoted(tag));
            return Err(Error::invalid(message));
        }
        let ends = ends(&mut fields, nodes)?;
        let weight = fields.next();
        let has_more = fields.next().is_some();
        if has_more && !listing.options.ignores_weights() {
            let message =
                format!("this DIMACS edge has several values; ignore them with {WEIGHT_NONE}");
            return Err(Error::invalid(message));
        }
        listing.edge(ends, weight.filter(|_| !has_more), tag == "a")?;
        edges += 1;
    }
    // Some well-known files count each edge twice, or list it twice.
    if declared != edges && declared != 2 * edges && declared.checked_mul(2) != Some(edges) {
        return Err(Error::invalid(format!(
            "the DIMACS header declares {declared} edges, and the file has {edges}; copy it again, or mend the header"
        )));
    }
    listing.number(1, nodes)
}
