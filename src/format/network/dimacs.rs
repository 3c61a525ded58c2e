//! The formats of the DIMACS and PACE challenges: a line `p KIND nodes edges`, and one for each edge.

use super::listing::Listing;
use super::statements::{ends, for_each_line, is_count, node_count};
use crate::format::input::source::Source;
use crate::messages::quoted;
use crate::terms::WEIGHT_NONE;
use crate::{Error, Result};

pub fn is_signature(rows: &[Vec<&str>]) -> bool {
    let problem = rows.iter().find(|row| !row[0].starts_with('c'));
    problem.is_some_and(|row| matches!(row[..], ["p", kind, nodes, edges, ..] if !is_count(kind) && kind.len() > 1 && is_count(nodes) && is_count(edges)))
}

pub fn read(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut nodes, mut declared, mut edges) = (0, None, 0_u64);
    for_each_line(source, &["c", "#", "%"], &mut |line| {
        let mut fields = line.split_whitespace().peekable();
        // PACE lists an edge without a tag.
        match fields.next_if(|field| !is_count(field)).unwrap_or("e") {
            "p" if declared.is_none() => {
                if let Some("cnf" | "wcnf" | "sat" | "hs") = fields.next() {
                    return Err(Error::invalid(
                        "this DIMACS file holds formulas or sets; give a graph",
                    ));
                }
                nodes = node_count(fields.next())?;
                declared = fields.next().and_then(|count| count.parse::<u64>().ok());
                Ok(())
            }
            "n" | "v" | "d" | "x" => Ok(()),
            tag @ ("e" | "a") => {
                let ends = ends(&mut fields, nodes)?;
                let weight = fields.next();
                edges += 1;
                match (fields.next(), listing.options.ignores_weights()) {
                    (Some(_), false) => Err(Error::invalid(format!(
                        "this DIMACS edge has several values; ignore them with {WEIGHT_NONE}"
                    ))),
                    (more, _) => listing.edge(ends, weight.filter(|_| more.is_none()), tag == "a"),
                }
            }
            tag => Err(Error::invalid(format!(
                "{} starts no line of a DIMACS graph here; mend it",
                quoted(tag)
            ))),
        }
    })?;
    // Some well-known files count each edge twice, or list it twice.
    let declared = declared.unwrap_or(0);
    if declared != edges && declared != 2 * edges && declared.checked_mul(2) != Some(edges) {
        return Err(Error::invalid(format!(
            "the DIMACS header declares {declared} edges, and the file has {edges}; copy it again, or mend the header"
        )));
    }
    listing.number(1, nodes)
}
