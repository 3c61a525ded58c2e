//! Pajek's `.net` and `.paj`: numbered vertices, and then sections of edges, arcs, lists or a matrix.

use html_escape::decode_html_entities;

use super::listing::Listing;
use crate::format::input::statements::{Statements, ends, is_count, node_count, position, words};
use crate::messages::quoted;
use crate::{Error, Result};

pub fn is_signature(rows: &[Vec<&str>]) -> bool {
    let mut headings = rows.iter().take(4).take_while(|row| row[0].starts_with('*'));
    headings.any(|row| row[0].eq_ignore_ascii_case("*vertices"))
}

/// The headings of what a project holds beside its network.
const OTHER_DATA: [&str; 5] = ["*partition", "*vector", "*cluster", "*hierarchy", "*permutation"];

type Fields<'a> = std::iter::Peekable<std::str::SplitWhitespace<'a>>;

pub fn read(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    text.comments = &["%", "#"];
    let (mut nodes, mut first_mode, mut is_aside) = (0, 0, false);
    text.next_line()?;
    // Each section ends at the heading of the next, or at the end of the file.
    while let Some(heading) = text.rest().split_whitespace().next().map(str::to_lowercase) {
        let are_arcs = heading.starts_with("*arcs");
        is_aside = OTHER_DATA.contains(&heading.as_str()) || (is_aside && heading != "*network");
        match (heading.as_str(), nodes) {
            ("*network", 1..) => {
                return Err(Error::invalid("a second network starts here; keep one in a file"));
            }
            _ if is_aside => section(text, |_, _| Ok(()))?,
            ("*network" | "*description", 0) => section(text, |_, _| Ok(()))?,
            ("*vertices", 0) => {
                let mut counts = text.rest().split_whitespace().skip(1);
                nodes = node_count(counts.next())?;
                first_mode =
                    node_count(counts.next()).ok().filter(|&count| count < nodes).unwrap_or(0);
                section(text, |line, mut fields| {
                    let node = position(fields.next(), 1..nodes + 1)?;
                    words(line).get(1).map_or(Ok(()), |label| {
                        listing.label(node, decode_html_entities(label).into())
                    })
                })?
            }
            ("*edges" | "*arcs", _) => section(text, |_, mut fields| {
                let ends = ends(&mut fields, nodes)?;
                let is_weight = |next: &&str| {
                    !next.starts_with(char::is_alphabetic) || next.parse::<f64>().is_ok()
                };
                listing.edge(ends, fields.next().filter(is_weight), are_arcs)
            })?,
            ("*edgeslist" | "*arcslist", _) => section(text, |_, mut fields| {
                // A sign only draws the line dotted.
                let node =
                    |field: &str| position(Some(field.trim_start_matches('-')), 1..nodes + 1);
                let from = node(fields.next().unwrap_or_default())?;
                fields.try_for_each(|to| listing.edge([from, node(to)?], None, are_arcs))
            })?,
            ("*matrix", _) => read_matrix(text, nodes, first_mode, listing)?,
            _ => {
                let message = format!("the section {} is not read; leave it out", quoted(&heading));
                return Err(Error::invalid(message));
            }
        }
    }
    if listing.name_by_labels(nodes, "label") { Ok(()) } else { listing.number(1, nodes) }
}

/// Calls `take` on each line and its fields, up to the next heading.
fn section(
    text: &mut Statements,
    mut take: impl FnMut(&str, Fields<'_>) -> Result<()>,
) -> Result<()> {
    while let Some(line) = text.next_line()?.filter(|line| !line.starts_with('*')) {
        let mut fields = line.split_whitespace().peekable();
        // In a network of several relations, a line may start with the number of its own.
        fields.next_if(|field| field.strip_suffix(':').is_some_and(is_count));
        take(line, fields)?;
    }
    Ok(())
}

/// A two-mode matrix has a row for each node of the first mode, and a column for each other.
fn read_matrix(
    text: &mut Statements,
    nodes: usize,
    first_mode: usize,
    listing: &mut Listing<'_>,
) -> Result<()> {
    let (rows, columns) = (if first_mode == 0 { nodes } else { first_mode }, nodes - first_mode);
    let misfit =
        || Error::invalid(format!("the matrix should have {rows} × {columns} entries; mend it"));
    let mut places =
        (0..rows * columns).map(|entry| [entry / columns, first_mode + entry % columns]);
    section(text, |_, mut fields| {
        fields.try_for_each(|field| match (places.next().ok_or_else(misfit)?, field.parse()) {
            (_, Ok(0.0)) => Ok(()),
            (ends, _) => listing.edge(ends.map(|end| end as u32), Some(field), first_mode == 0),
        })
    })?;
    places.next().map_or(Ok(()), |_| Err(misfit()))
}
