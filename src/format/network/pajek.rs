//! Pajek's `.net` and `.paj`: numbered vertices, and then sections of edges, arcs, lists or a matrix.

use super::entities::resolved;
use super::listing::Listing;
use super::statements::{ends, for_each_line, is_count, node_count, position, words};
use crate::format::input::source::Source;
use crate::messages::quoted;
use crate::{Error, Result};

pub fn is_signature(rows: &[Vec<&str>]) -> bool {
    rows.iter()
        .take(4)
        .take_while(|row| row[0].starts_with('*'))
        .any(|row| row[0].eq_ignore_ascii_case("*vertices"))
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Start,
    Vertices,
    Pairs {
        are_arcs: bool,
    },
    Lists {
        are_arcs: bool,
    },
    /// With the number of entries so far.
    Matrix(usize),
    /// A project's partitions and vectors.
    Rest,
}

pub fn read(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    // A two-mode matrix has a row for each node of the first mode, and a column for each other.
    let (mut section, mut nodes, mut first_mode) = (Section::Start, 0, 0);
    let shape = |nodes: usize, first_mode: usize| {
        (if first_mode > 0 { first_mode } else { nodes }, nodes - first_mode)
    };
    let check_end = |section: Section, (rows, columns): (usize, usize)| match section {
        Section::Matrix(entries) if entries != rows * columns => Err(Error::invalid(format!(
            "the matrix has {entries} entries, and should be {rows} × {columns}; mend it"
        ))),
        _ => Ok(()),
    };
    for_each_line(source, &["%", "#"], &mut |line| {
        let (mut fields, numbers) = (line.split_whitespace(), 1..nodes + 1);
        if let Some(keyword) = line.strip_prefix('*').and(fields.clone().next()) {
            check_end(section, shape(nodes, first_mode))?;
            section = match (keyword.to_lowercase().as_str(), section) {
                ("*network" | "*description", Section::Start) => section,
                ("*network", Section::Rest) if nodes == 0 => Section::Start,
                ("*network", _) => {
                    return Err(Error::invalid("a second network starts here; keep one in a file"));
                }
                ("*partition" | "*vector" | "*cluster" | "*hierarchy" | "*permutation", _)
                | (_, Section::Rest) => Section::Rest,
                ("*vertices", Section::Start) => {
                    nodes = node_count(fields.nth(1))?;
                    first_mode =
                        node_count(fields.next()).ok().filter(|&count| count < nodes).unwrap_or(0);
                    Section::Vertices
                }
                (own @ ("*edges" | "*arcs"), _) => Section::Pairs { are_arcs: own == "*arcs" },
                (own @ ("*edgeslist" | "*arcslist"), _) => {
                    Section::Lists { are_arcs: own == "*arcslist" }
                }
                ("*matrix", _) => Section::Matrix(0),
                _ => {
                    return Err(Error::invalid(format!(
                        "the section {} is not read; leave it out",
                        quoted(keyword)
                    )));
                }
            };
            return Ok(());
        }
        // In a network of several relations, a line may start with the number of its own.
        let is_relation = |field: &str| field.strip_suffix(':').is_some_and(is_count);
        if fields.clone().next().is_some_and(is_relation) {
            fields.next();
        }
        match &mut section {
            Section::Start | Section::Rest => Ok(()),
            Section::Vertices => {
                let node = position(fields.next(), numbers)?;
                words(line).get(1).map_or(Ok(()), |label| listing.label(node, resolved(label)))
            }
            Section::Pairs { are_arcs } => {
                let ends = ends(&mut fields, nodes)?;
                let is_weight = |next: &&str| {
                    !next.starts_with(char::is_alphabetic) || next.parse::<f64>().is_ok()
                };
                listing.edge(ends, fields.next().filter(is_weight), *are_arcs)
            }
            Section::Lists { are_arcs } => {
                // A sign only draws the line dotted.
                let mut ends = fields
                    .map(|field| position(Some(field.trim_start_matches('-')), numbers.clone()));
                let from = ends.next().unwrap_or_else(|| position(None, numbers.clone()))?;
                ends.try_for_each(|to| listing.edge([from, to?], None, *are_arcs))
            }
            Section::Matrix(entries) => fields.try_for_each(|field| {
                let (rows, columns) = shape(nodes, first_mode);
                if *entries == rows * columns {
                    return check_end(Section::Matrix(*entries + 1), (rows, columns));
                }
                let ends =
                    [*entries / columns, first_mode + *entries % columns].map(|end| end as u32);
                *entries += 1;
                match field.parse() {
                    Ok(0.0) => Ok(()),
                    _ => listing.edge(ends, Some(field), first_mode == 0),
                }
            }),
        }
    })?;
    check_end(section, shape(nodes, first_mode))?;
    if listing.name_by_labels(nodes, "label") { Ok(()) } else { listing.number(1, nodes) }
}
