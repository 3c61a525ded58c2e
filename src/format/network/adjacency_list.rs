//! Formats with a node and all its neighbours on a line: NetworkX's adjacency lists, and Cytoscape's SIF.

use std::collections::HashSet;

use super::listing::Listing;
use super::statements::{for_each_line, words};
use crate::format::input::source::Source;
use crate::format::table::{Row, Separator, is_number};
use crate::terms::{EDGE_SEPARATOR, FORMAT_EDGES};
use crate::{Error, Result};

const PUNCTUATION: [char; 3] = [',', ';', '|'];

fn may_part_ids(letter: char) -> bool {
    letter.is_whitespace() || PUNCTUATION.contains(&letter)
}

/// The ids of a line. Without a separator, any white space or punctuation parts them.
fn ids_of(line: &str, separator: Option<Separator>) -> Vec<String> {
    let mut ids: Vec<String> = match separator {
        Some(Separator::Spaces) => words(line),
        Some(separator) => Row::of(line, separator).iter().map(str::to_owned).collect(),
        None => line.split(may_part_ids).map(|id| id.trim_matches('"').to_owned()).collect(),
    };
    ids.retain(|id| !["", ":", "->"].contains(&id.as_str()));
    if let Some(node) = ids.first_mut().filter(|node| node.len() > 1 && node.ends_with(':')) {
        node.pop();
    }
    ids
}

/// The share of the neighbours that have a line of their own, and the number of neighbours. It is
/// `None` if the separator leaves no neighbour, or leaves punctuation at the end of an id.
fn fit_of(lines: &[&str], separator: Option<Separator>) -> Option<(f64, usize)> {
    let rows = Vec::from_iter(lines.iter().map(|line| ids_of(line, separator)));
    let nodes = HashSet::<_>::from_iter(rows.iter().filter_map(|row| row.first()));
    let neighbours = Vec::from_iter(rows.iter().flat_map(|row| row.iter().skip(1)));
    let is_list = |id: &&String| {
        let mut parts = id.split(may_part_ids);
        id.ends_with(PUNCTUATION) || (parts.clone().count() > 1 && parts.all(is_number))
    };
    let known = neighbours.iter().filter(|id| nodes.contains(*id)).count();
    (!neighbours.is_empty() && !rows.iter().flatten().any(|id| is_list(&id)))
        .then(|| (known as f64 / neighbours.len() as f64, neighbours.len()))
}

/// The separator under which most neighbours have a line of their own, since ids may hold the others.
fn detect_separator(head: &str) -> Result<Option<Separator>> {
    let lines =
        Vec::from_iter(head.lines().map(str::trim).filter(|line| !line.starts_with(['#', '%'])));
    let separators = Separator::all().map(Some).chain([None]);
    let fits = Vec::from_iter(separators.filter_map(|tried| Some((tried, fit_of(&lines, tried)?))));
    let best = fits.iter().rev().max_by(|(_, a), (_, b)| a.0.total_cmp(&b.0));
    let Some(&(Some(best), (share, neighbours))) = best else { return Ok(None) };
    let mut rivals = fits.iter().filter(|(_, fit)| fit.0 == share && fit.1 != neighbours);
    match rivals.find_map(|&(rival, _)| rival) {
        Some(rival) if best != Separator::Byte(b'\t') => Err(Error::invalid(format!(
            "a {} or a {} may stand between the ids of this adjacency list; say which with {EDGE_SEPARATOR}",
            best.name(),
            rival.name()
        ))),
        _ => Ok(Some(best)),
    }
}

/// `node neighbour…`
pub fn read(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let layout = listing.options.layout;
    let mut is_header = layout.header == Some(true);
    let head = String::from_utf8_lossy(&source.head).replace(['\0', '\u{feff}'], "");
    let separator =
        layout.separator.map_or_else(|| detect_separator(&head), |given| Ok(Some(given)))?;
    let comments: &[&str] = if layout.comments == Some(false) { &[] } else { &["#", "%"] };
    for_each_line(source, comments, &mut |line| {
        if line.contains('{') && line.ends_with('}') {
            return Err(Error::invalid(
                "this adjacency list has attributes; convert it with networkx.read_multiline_adjlist and write_graphml",
            ));
        }
        match ids_of(line, separator).split_first().filter(|_| !std::mem::take(&mut is_header)) {
            Some((node, rest)) => listing.record(node).and_then(|from| listing.arcs_to(from, rest)),
            None => Ok(()),
        }
    })
}

/// `node relation neighbour…`. If the file has a tab, only tabs stand between them.
pub fn read_sif(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let separators: &[char] = if source.head.contains(&b'\t') { &['\t'] } else { &['\t', ' '] };
    let mut is_header = listing.options.layout.header;
    for_each_line(source, &["# "], &mut |line| {
        let fields = line.split(separators).map(|field| field.trim().trim_matches('"'));
        let fields = Vec::from_iter(fields.filter(|field| !field.is_empty()).map(str::to_owned));
        match (&fields[..], is_header.take()) {
            (_, Some(true)) | ([], _) => Ok(()),
            ([node], _) => listing.node(node).map(drop),
            ([_, _], _) => Err(Error::invalid(format!(
                "a SIF line has a node, a relation and further nodes; mend it, or pass {FORMAT_EDGES}"
            ))),
            ([id, _, rest @ ..], _) => {
                listing.node(id).and_then(|from| listing.arcs_to(from, rest))
            }
        }
    })
}
