//! The neighbours of GeoDa, PySAL, spdep and R-INLA. The header is `n`, or `0 n layer variable`,
//! where some writers have a 1 for the 0.

use super::listing::Listing;
use super::statements::{for_each_line, is_count, node_count, words};
use crate::format::input::source::Source;
use crate::format::table::is_number;
use crate::messages::notice;
use crate::terms::{DISTANCES, FORMAT_EDGES, NO_DISTANCES};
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
                listing.arcs_to(node, &fields)?;
            }
            _ => {
                return Err(Error::invalid(
                    "a GAL file has a line `id k` for each node, and then k neighbours; mend the count",
                ));
            }
        }
        Ok(())
    })?;
    check_records("GAL header", declared, records, left > 0, listing)
}

/// Fails unless each node that was declared has had one record, of which the last is not cut off.
fn check_records(
    what: &str,
    declared: Option<usize>,
    records: usize,
    is_cut: bool,
    listing: &Listing<'_>,
) -> Result<()> {
    let (declared, ids) = (declared.unwrap_or(0), listing.keys.len());
    if declared != records || ids != records || is_cut {
        return Err(Error::invalid(format!(
            "the {what} declares {declared} nodes, and the file has {} whole records and {ids} ids; copy it again, or mend it",
            records - usize::from(is_cut)
        )));
    }
    Ok(())
}

/// Each line is `id id number`. GeoDa writes distances there and others weights, so the numbers count only
/// if the user says which they are, or the file is one of kernel weights.
pub fn read_gwt(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let is_said =
        listing.options.distances || listing.options.no_distances || source.extension == "kwt";
    let (mut declared, mut has_numbers) = (None, false);
    for_each_line(source, &[], &mut |line| match (&words(line)[..], declared) {
        (_, None) => declared_nodes(line).map(|nodes| declared = Some(nodes)),
        ([from, to, number], _) if is_number(number) => {
            let ends = [listing.record(from)?, listing.node(to)?];
            has_numbers |= number.parse() != Ok(1.0);
            listing.edge(ends, Some(number.as_str()).filter(|_| is_said), true)
        }
        _ => Err(Error::invalid("a line of a GWT file has two ids and a weight; mend it")),
    })?;
    if has_numbers && !is_said && !listing.options.ignores_weights() {
        listing.clauses.push(notice(format!(
            "all neighbours count alike; pass {DISTANCES} if the numbers are lengths, or {NO_DISTANCES} if they are weights"
        )));
    }
    if let islands @ 1.. = declared.unwrap_or(0).saturating_sub(listing.keys.len()) {
        listing.clauses.push(format!("{islands} of the header's nodes in no edge"));
    }
    Ok(())
}

/// Whether a number of nodes stands above lines of a node, a count and so many neighbours.
pub fn is_inla(rows: &[Vec<&str>]) -> bool {
    let [header, records @ ..] = rows else { return false };
    // The last row may be cut off, and only the first words of each are here.
    let is_record = |row: &Vec<&str>| {
        let count = row.get(1).and_then(|count| count.parse::<usize>().ok());
        row.iter().all(|field| is_count(field))
            && count.is_some_and(|count| row.len() == count.min(6) + 2)
    };
    matches!(header[..], [nodes] if is_count(nodes))
        && records.iter().any(|row| row.len() > 2)
        && records[..records.len().max(2) - 1].iter().all(is_record)
}

/// The number of nodes, and then each node with the number of its neighbours and their list. Line ends
/// do not count, and the nodes are numbered from 0 or from 1.
pub fn read_inla(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut declared, mut node, mut left) = (None, None, None);
    let mut records = 0;
    let mut take = |field: &str| {
        let number = node_count(Some(field))
            .map_err(|_| Error::invalid("an INLA graph has only whole numbers; mend this line"))?;
        match (declared, node, left) {
            (None, ..) => declared = Some(number),
            (_, None, _) => {
                (node, records) = (Some(listing.node(&number.to_string())?), records + 1)
            }
            (_, _, None) => left = Some(number),
            (_, Some(from), Some(count)) => {
                listing.arcs_to(from, &[number.to_string()])?;
                left = Some(count - 1);
            }
        }
        if left == Some(0) {
            (node, left) = (None, None);
        }
        Ok(())
    };
    for_each_line(source, &["#"], &mut |line| line.split_whitespace().try_for_each(&mut take))?;
    check_records("INLA graph", declared, records, node.is_some(), listing)
}
