//! The spatial weights of GeoDa, PySAL and spdep. The header is `n`, or `0 n layer variable`,
//! where some writers have a 1 for the 0.

use super::listing::Listing;
use super::statements::{for_each_line, is_count, node_count, words};
use crate::format::input::source::Source;
use crate::format::table::is_number;
use crate::terms::{DISTANCES, FORMAT_EDGES, WEIGHT_NONE};
use crate::{Error, Result};

/// The fields of the second line, if the first is a long header.
pub fn width_below_header(rows: &[Vec<&str>]) -> Option<usize> {
    let [header, second, ..] = rows else { return None };
    matches!(header[..], ["0", nodes, _, .., variable] if is_count(nodes) && !is_number(variable) && !variable.ends_with('}')).then_some(second.len())
}

fn declared_nodes(header: &str) -> Result<usize> {
    match Vec::from_iter(header.split_whitespace().take(4))[..] {
        [nodes] | ["0", nodes, ..] | ["1", nodes, _, _] => node_count(Some(nodes)),
        _ => Err(Error::invalid(format!(
            "a GAL or GWT file starts with its number of nodes; add it, or pass {FORMAT_EDGES}"
        ))),
    }
}

/// Each node has a line `id k`, and then its k neighbours.
pub fn read_gal(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut declared, mut records, mut node, mut left) = (None, 0, 0, 0);
    for_each_line(source, &[], &mut |line| {
        let fields = words(line);
        match (&fields[..], declared) {
            (_, None) => declared = Some(declared_nodes(line)?),
            ([id, count], _) if left == 0 && is_count(count) => {
                (node, left, records) = (listing.record(id)?, node_count(Some(count))?, records + 1)
            }
            _ if fields.len() <= left => {
                left -= fields.len();
                fields.iter().try_for_each(|id| {
                    listing.node(id).and_then(|to| listing.edge([node, to], None, true))
                })?;
            }
            _ => {
                return Err(Error::invalid(
                    "a GAL file has a line `id k` for each node, and then k neighbours; mend the count",
                ));
            }
        }
        Ok(())
    })?;
    match (declared.unwrap_or(0), listing.keys().len()) {
        (declared, nodes) if declared == records && nodes == records && left == 0 => Ok(()),
        (declared, nodes) => Err(Error::invalid(format!(
            "the GAL header declares {declared} nodes, and the file has {} whole records and {nodes} ids; copy it again, or mend it",
            records - usize::from(left > 0)
        ))),
    }
}

/// Each line is `id id weight`.
pub fn read_gwt(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let mut declared = None;
    for_each_line(source, &[], &mut |line| match (&words(line)[..], declared) {
        (_, None) => declared_nodes(line).map(|nodes| declared = Some(nodes)),
        ([from, to, weight], _) => {
            let ends = [listing.record(from)?, listing.node(to)?];
            listing.edge(ends, Some(weight), true)
        }
        _ => Err(Error::invalid("a line of a GWT file has two ids and a weight; mend it")),
    })?;
    if !listing.options.ignores_weights() && !listing.options.distances {
        listing.clauses.push(format!(
            "values taken as weights, though GeoDa writes distances (see {DISTANCES} and {WEIGHT_NONE})"
        ));
    }
    let islands = declared.unwrap_or(0).saturating_sub(listing.keys().len());
    listing
        .clauses
        .extend((islands > 0).then(|| format!("{islands} of the header's nodes in no edge")));
    Ok(())
}
