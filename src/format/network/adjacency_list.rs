//! Formats with a node and all its neighbours on a line: NetworkX's adjacency lists, and Cytoscape's SIF.

use super::listing::Listing;
use super::statements::{for_each_line, words};
use crate::format::input::signature::ascii;
use crate::format::input::source::Source;
use crate::format::table::Row;
use crate::terms::FORMAT_EDGES;
use crate::{Error, Result};

/// `node neighbour…`, with white space or punctuation between them unless the separator is given.
pub fn read(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (layout, mut is_header) =
        (listing.options.layout, listing.options.layout.header == Some(true));
    // Between ids that white space parts, a bar is one of their letters, as in UniProt's `sp|P1|X`.
    let head = ascii(&source.head);
    let is_spaced = |line: &str| {
        !line.starts_with(['#', '%'])
            && line.split_whitespace().filter(|word| word.contains('|')).count() > 1
    };
    let has_bars_in_ids =
        head.lines().any(is_spaced) && !head.contains("| ") && !head.contains(" |");
    let punctuation = if has_bars_in_ids { ",;" } else { ",;|" };
    for_each_line(
        source,
        if layout.comments == Some(false) { &[] } else { &["#", "%"] },
        &mut |line| {
            if line.contains('{') && line.ends_with('}') {
                return Err(Error::invalid(
                    "this adjacency list has attributes; convert it with networkx.read_multiline_adjlist and write_graphml",
                ));
            }
            let mut ids = match layout.separator {
                Some(separator) => Row::of(line, separator).iter().map(str::to_owned).collect(),
                None if line.contains('"') => words(line),
                None => line
                    .split(|c: char| c.is_whitespace() || punctuation.contains(c))
                    .map(str::to_owned)
                    .collect::<Vec<_>>(),
            };
            ids.retain(|id| !["", ":", "->"].contains(&id.as_str()));
            match ids.split_first().filter(|_| !std::mem::take(&mut is_header)) {
                Some((node, neighbours)) => {
                    join(node.strip_suffix(':').unwrap_or(node), neighbours, listing)
                }
                None => Ok(()),
            }
        },
    )
}

/// `node relation neighbour…`. If the file has a tab, only tabs stand between them.
pub fn read_sif(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (has_tabs, mut is_header) = (source.head.contains(&b'\t'), listing.options.layout.header);
    for_each_line(source, &["# "], &mut |line| {
        let fields = line
            .split(|c: char| c == '\t' || (c == ' ' && !has_tabs))
            .map(|field| field.trim().trim_matches('"'));
        let fields = Vec::from_iter(fields.filter(|field| !field.is_empty()).map(str::to_owned));
        match (&fields[..], is_header.take()) {
            (_, Some(true)) | ([], _) => Ok(()),
            ([node], _) => join(node, &[], listing),
            ([_, _], _) => Err(Error::invalid(format!(
                "a SIF line has a node, a relation and further nodes; mend it, or pass {FORMAT_EDGES}"
            ))),
            ([node, _, neighbours @ ..], _) => join(node, neighbours, listing),
        }
    })
}

fn join(node: &str, neighbours: &[String], listing: &mut Listing<'_>) -> Result<()> {
    let from = listing.record(node)?;
    neighbours
        .iter()
        .try_for_each(|id| listing.node(id).and_then(|to| listing.edge([from, to], None, true)))
}
