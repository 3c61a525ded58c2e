//! The neighbours of GeoDa, PySAL, spdep and R-INLA. The header is `n`, or `0 n layer variable`,
//! where some writers have a 1 for the 0.

use super::listing::Listing;
use crate::format::input::statements::{Statements, is_count, node_count, words};
use crate::format::table::is_number;
use crate::messages::notice;
use crate::terms::{DISTANCES, FORMAT_EDGES, NO_DISTANCES};
use crate::{Error, Result};

/// The fields of the second line, if the first is a long header.
pub fn width_below_header(rows: &[Vec<&str>]) -> Option<usize> {
    let [header, second, ..] = rows else { return None };
    matches!(header[..], ["0", nodes, _, .., variable] if is_count(nodes) && !is_number(variable) && !variable.ends_with('}')).then_some(second.len())
}

fn declared_nodes(text: &mut Statements) -> Result<usize> {
    let header = text.next_line()?.unwrap_or_default();
    match Vec::from_iter(header.split_whitespace().take(4))[..] {
        [nodes] | ["0", nodes, ..] | ["1", nodes, _, _] => node_count(Some(nodes)),
        _ => Err(Error::invalid(format!(
            "a GAL or GWT file starts with its number of nodes; add it, or pass {FORMAT_EDGES}"
        ))),
    }
}

/// Each node has a line `id k`, and then its k neighbours.
pub fn read_gal(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    let (declared, mut records) = (declared_nodes(text)?, 0);
    let miscount = || {
        Error::invalid(
            "a GAL file has a line `id k` for each node, and then k neighbours; mend the count",
        )
    };
    while let Some(line) = text.next_line()? {
        let [id, count] = &words(line)[..] else { return Err(miscount()) };
        let (node, mut left) =
            (listing.record(id)?, count.parse::<usize>().map_err(|_| miscount())?);
        while left > 0 {
            let Some(line) = text.next_line()? else { return Err(cut_short(declared)) };
            let neighbours = words(line);
            left = left.checked_sub(neighbours.len()).ok_or_else(miscount)?;
            listing.arcs_to(node, &neighbours)?;
        }
        records += 1;
    }
    check_records(declared, records, listing)
}

fn cut_short(declared: usize) -> Error {
    Error::invalid(format!(
        "the header declares {declared} nodes, and the file ends within a record; copy it again"
    ))
}

/// Fails unless each node that was declared has had one record.
fn check_records(declared: usize, records: usize, listing: &Listing<'_>) -> Result<()> {
    let ids = listing.keys.len();
    if declared != records || ids != records {
        return Err(Error::invalid(format!(
            "the header declares {declared} nodes, and the file has {records} records and {ids} ids; copy it again, or mend it"
        )));
    }
    Ok(())
}

/// Each line is `id id number`. GeoDa writes distances there and others weights, so the numbers count only
/// if the user says which they are, or the file is one of kernel weights.
pub fn read_gwt(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    let is_said =
        listing.options.distances || listing.options.no_distances || text.extension == "kwt";
    let (declared, mut has_numbers) = (declared_nodes(text)?, false);
    while let Some(line) = text.next_line()? {
        let fields = <[String; 3]>::try_from(words(line)).ok().filter(|[.., last]| is_number(last));
        let Some([from, to, number]) = fields else {
            return Err(Error::invalid("a line of a GWT file has two ids and a weight; mend it"));
        };
        let ends = [listing.record(&from)?, listing.node(&to)?];
        has_numbers |= number.parse() != Ok(1.0);
        listing.edge(ends, is_said.then_some(&number), true)?;
    }
    if has_numbers && !is_said && !listing.options.ignores_weights() {
        listing.clauses.push(notice(format!(
            "all neighbours count alike; pass {DISTANCES} if the numbers are lengths, or {NO_DISTANCES} if they are weights"
        )));
    }
    if let islands @ 1.. = declared.saturating_sub(listing.keys.len()) {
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
pub fn read_inla(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    text.comments = &["#"];
    let mut next = || {
        let number = text.word(&[])?.map(|field| node_count(Some(field))).transpose();
        number.map_err(|_| Error::invalid("an INLA graph has only whole numbers; mend this line"))
    };
    let (declared, mut records) = (next()?.unwrap_or(0), 0);
    while let Some(id) = next()? {
        let node = listing.node(&id.to_string())?;
        for _ in 0..next()?.ok_or_else(|| cut_short(declared))? {
            listing.arcs_to(node, &[next()?.ok_or_else(|| cut_short(declared))?.to_string()])?;
        }
        records += 1;
    }
    check_records(declared, records, listing)
}
