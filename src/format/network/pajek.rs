//! Pajek's `.net` and `.paj`: numbered vertices, and then sections of edges, arcs, lists or a matrix.

use super::entities::resolved;
use super::listing::Listing;
use super::statements::{ends, for_each_line, is_count, node_count, position, words};
use crate::format::input::source::Source;
use crate::messages::quoted;
use crate::{Error, Result};

pub fn is_signature(rows: &[Vec<&str>]) -> bool {
    let mut headings = rows.iter().take(4).take_while(|row| row[0].starts_with('*'));
    headings.any(|row| row[0].eq_ignore_ascii_case("*vertices"))
}

#[derive(Clone, Copy)]
enum Section {
    Start,
    Vertices,
    Pairs,
    Lists,
    /// With the number of entries so far, and its rows and columns.
    Matrix(usize, [usize; 2]),
    /// A project's partitions and vectors.
    Rest,
}

impl Section {
    /// Fails if the section cannot end here.
    fn check_end(self) -> Result<()> {
        match self {
            Self::Matrix(entries, [rows, columns]) if entries != rows * columns => {
                Err(Error::invalid(format!(
                    "the matrix has {entries} entries, and should be {rows} × {columns}; mend it"
                )))
            }
            _ => Ok(()),
        }
    }
}

pub fn read(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut section, mut are_arcs) = (Section::Start, false);
    let (mut nodes, mut first_mode) = (0, 0);
    for_each_line(source, &["%", "#"], &mut |line| {
        let mut fields = line.split_whitespace().peekable();
        if let Some(keyword) = fields.next_if(|field| field.starts_with('*')) {
            section.check_end()?;
            are_arcs = keyword.to_lowercase().starts_with("*arcs");
            section = match (keyword.to_lowercase().as_str(), section) {
                ("*network" | "*description", Section::Start) => section,
                ("*network", Section::Rest) if nodes == 0 => Section::Start,
                ("*network", _) => {
                    return Err(Error::invalid("a second network starts here; keep one in a file"));
                }
                ("*partition" | "*vector" | "*cluster" | "*hierarchy" | "*permutation", _)
                | (_, Section::Rest) => Section::Rest,
                ("*vertices", Section::Start) => {
                    nodes = node_count(fields.next())?;
                    first_mode =
                        node_count(fields.next()).ok().filter(|&count| count < nodes).unwrap_or(0);
                    Section::Vertices
                }
                ("*edges" | "*arcs", _) => Section::Pairs,
                ("*edgeslist" | "*arcslist", _) => Section::Lists,
                ("*matrix", _) if first_mode == 0 => Section::Matrix(0, [nodes, nodes]),
                // A two-mode matrix has a row for each node of the first mode, and a column for each other.
                ("*matrix", _) => Section::Matrix(0, [first_mode, nodes - first_mode]),
                _ => {
                    let message =
                        format!("the section {} is not read; leave it out", quoted(keyword));
                    return Err(Error::invalid(message));
                }
            };
            return Ok(());
        }
        // In a network of several relations, a line may start with the number of its own.
        fields.next_if(|field| field.strip_suffix(':').is_some_and(is_count));
        match &mut section {
            Section::Start | Section::Rest => Ok(()),
            Section::Vertices => {
                let node = position(fields.next(), 1..nodes + 1)?;
                words(line).get(1).map_or(Ok(()), |label| listing.label(node, resolved(label)))
            }
            Section::Pairs => {
                let ends = ends(&mut fields, nodes)?;
                let is_weight = |next: &&str| {
                    !next.starts_with(char::is_alphabetic) || next.parse::<f64>().is_ok()
                };
                listing.edge(ends, fields.next().filter(is_weight), are_arcs)
            }
            Section::Lists => {
                // A sign only draws the line dotted.
                let node =
                    |field: &str| position(Some(field.trim_start_matches('-')), 1..nodes + 1);
                let from = node(fields.next().unwrap_or_default())?;
                fields.try_for_each(|to| listing.edge([from, node(to)?], None, are_arcs))
            }
            &mut Section::Matrix(ref mut entries, [rows, columns]) => {
                fields.try_for_each(|field| {
                    if *entries == rows * columns {
                        return Section::Matrix(*entries + 1, [rows, columns]).check_end();
                    }
                    let ends = [*entries / columns, first_mode + *entries % columns];
                    *entries += 1;
                    match field.parse() {
                        Ok(0.0) => Ok(()),
                        _ => listing.edge(ends.map(|end| end as u32), Some(field), first_mode == 0),
                    }
                })
            }
        }
    })?;
    section.check_end()?;
    if listing.name_by_labels(nodes, "label") { Ok(()) } else { listing.number(1, nodes) }
}
