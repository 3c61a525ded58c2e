//! Formats with a node and all its neighbours on a line: NetworkX's adjacency lists, and Cytoscape's SIF.

use std::collections::HashSet;

use super::listing::Listing;
use crate::format::input::statements::{Statements, words};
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
pub fn read(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    let layout = listing.options.layout;
    let separator =
        layout.separator.map_or_else(|| detect_separator(&text.head), |given| Ok(Some(given)))?;
    text.comments = if layout.comments == Some(false) { &[] } else { &["#", "%"] };
    if layout.header == Some(true) {
        text.next_line()?;
    }
    while let Some(line) = text.next_line()? {
        if line.contains('{') && line.ends_with('}') {
            return Err(Error::invalid(
                "this adjacency list has attributes; convert it with networkx.read_multiline_adjlist and write_graphml",
            ));
        } else if let [node, rest @ ..] = &ids_of(line, separator)[..] {
            listing.record(node).and_then(|from| listing.arcs_to(from, rest))?;
        }
    }
    Ok(())
}

/// `node relation neighbour…`. If the file has a tab, only tabs stand between them.
pub fn read_sif(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    let separators: &[char] = if text.head.contains('\t') { &['\t'] } else { &['\t', ' '] };
    text.comments = &["# "];
    if listing.options.layout.header == Some(true) {
        text.next_line()?;
    }
    while let Some(line) = text.next_line()? {
        let fields = line.split(separators).map(|field| field.trim().trim_matches('"'));
        match &Vec::from_iter(fields.filter(|field| !field.is_empty()).map(str::to_owned))[..] {
            [] => {}
            [node] => _ = listing.node(node)?,
            [_, _] => {
                return Err(Error::invalid(format!(
                    "a SIF line has a node, a relation and further nodes; mend it, or pass {FORMAT_EDGES}"
                )));
            }
            [id, _, rest @ ..] => listing.node(id).and_then(|from| listing.arcs_to(from, rest))?,
        }
    }
    Ok(())
}
