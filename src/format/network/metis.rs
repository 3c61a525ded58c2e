//! METIS graph files: a header `n m [fmt [ncon]]`, then one line a node with its neighbours.

use super::listing::Listing;
use crate::format::input::statements::Statements;
use crate::graph::MAX_NODES;
use crate::graph::random::mix;
use crate::messages::quoted;
use crate::terms::FORMAT_EDGES;
use crate::{Error, Result};

/// An extension may be all that has made this a METIS file, so every refusal names the other reading.
fn refusal(problem: &str) -> Error {
    Error::invalid(format!(
        "{problem}; mend the file, or pass {FORMAT_EDGES} if it is an edge list"
    ))
}

pub fn read(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    text.comments = &["%"];
    let header = text.next_line()?.unwrap_or_default().split_whitespace().map(str::parse);
    let header: Vec<usize> = header.collect::<Result<_, _>>().unwrap_or_default();
    let (format, constraints) = (*header.get(2).unwrap_or(&0), *header.get(3).unwrap_or(&1));
    let is_sound = [0, 1, 10, 11, 100, 101, 110, 111].contains(&format) && header.len() <= 4;
    let (&[nodes @ 1..=MAX_NODES, edges, ..], true) = (&header[..], is_sound) else {
        return Err(refusal("a METIS file starts with `nodes edges [format]`"));
    };
    let has_edge_weights = format % 10 == 1;
    // The size and the weights of the node itself start each line.
    let skipped = (format / 10 % 2 * constraints.max(1)).saturating_add(format / 100);
    let (mut node, mut arcs, mut imbalance) = (0, 0, 0u64);
    // A blank line is a node with no neighbours, except after the last node.
    text.keeps_blanks = true;
    while let Some(line) = text.next_line()? {
        if node == nodes {
            return Err(refusal(&format!(
                "the METIS header declares {node} nodes, and this is one more"
            )));
        }
        let bad = |field, what: &str| refusal(&format!("{} is no {what}", quoted(field)));
        let mut fields = line.split_whitespace().skip(skipped);
        while let Some(field) = fields.next() {
            let to = field.parse::<usize>().ok().filter(|to| (1..=nodes).contains(to));
            let to = to.ok_or_else(|| bad(field, &format!("node from 1 to {nodes}")))? - 1;
            let field = if has_edge_weights { fields.next().unwrap_or_default() } else { "1" };
            let weight = field.parse().ok().filter(|weight| (0.0..f64::INFINITY).contains(weight));
            let weight = weight.ok_or_else(|| bad(field, "weight of 0 or more"))?;
            // Each edge is listed at both ends, so these hashes cancel.
            let hash = mix(mix((node.min(to) << 32 | node.max(to)) as u64) ^ weight.to_bits());
            if to >= node {
                listing.edge([node as u32, to as u32], has_edge_weights.then_some(field), false)?;
            }
            if to != node {
                imbalance =
                    imbalance.wrapping_add(if to > node { hash } else { hash.wrapping_neg() });
                arcs += 1;
            }
        }
        node += 1;
        text.keeps_blanks = node < nodes;
    }
    if (node, arcs, imbalance) != (nodes, edges.saturating_mul(2), 0) {
        return Err(refusal(&format!(
            "the METIS header declares {nodes} nodes and {edges} edges, each listed alike at both ends, but the file has {node} nodes and {arcs} listings"
        )));
    }
    listing.clauses.extend((skipped > 0).then(|| "node weights ignored".into()));
    listing.number(1, node)
}
