//! Reads a table that has one column for each node.

use std::collections::HashSet;

use super::join_by_id::NodeIndex;
use super::matched_ids::MatchedIds;
use super::signal_table::{NO_ROW, SignalTable, is_text, require_room};
use super::table_options::TableOptions;
use crate::format::input::source::Source;
use crate::format::messages::{counted, quoted, warning};
use crate::format::table::marks::is_total;
use crate::format::table::{GapMarks, MOST_COLUMNS, Row, Table, column_names, is_number};
use crate::graph::ids::plain_integer;
use crate::terms::{HEADER_EITHER, ID, VALUES};
use crate::{Error, Result};

/// One column a node, under its id. A column whose name is no node's may name the signals.
pub fn by_columns(
    source: Source,
    options: &TableOptions,
    node_index: &mut NodeIndex,
) -> Result<SignalTable> {
    let has_ids = options.id.as_deref() != Some("none");
    let is_header = |first: &Row, _: &[Row]| has_ids || !first.iter().any(is_number);
    let mut table = Table::open(source.within(options.memory), options.layout, &is_header)?;
    table.gap_marks = GapMarks::of(&options.gap_marks);
    if options.layout.header.is_none()
        && table.header.is_none()
        && starts_with_numbered_names(&table)
    {
        return Err(table.error_ahead(
            format!("this row has distinct whole numbers above rows of fractions, so it may name the columns; say which with {HEADER_EITHER}"),
        ));
    }
    let is_node = |column: usize| {
        table.header.as_ref().is_some_and(|names| node_index.find(&names[column]).is_some())
    };
    let label = match options.id.as_deref().filter(|_| has_ids) {
        Some(name) => Some(table.named(ID.spelled(), name)?),
        None => (has_ids && table.header.is_some() && !is_node(0)).then_some(0),
    };
    let is_total = |column: usize| {
        !is_node(column) && table.header.as_ref().is_some_and(|names| is_total(&names[column]))
    };
    let total = (0..table.width).rfind(|&column| is_total(column) && Some(column) != label);
    let (columns, ignored): (Vec<_>, Vec<_>) = (0..table.width)
        .filter(|&column| Some(column) != label && !is_total(column))
        .partition(|&column| is_node(column) || !is_text(&table, column));
    let (mut clauses, mut row_of) = (table.describe(), Vec::new());
    clauses.extend(total.map(|column| {
        warning(format!("{} is taken for totals, and left out", table.column_name(column)))
    }));
    let nodes = match table.header.as_ref().filter(|_| has_ids) {
        Some(names) => {
            let mut ids = MatchedIds::new(node_index);
            let nodes =
                Vec::from_iter(columns.iter().map(|&column| ids.node(&names[column], node_index)));
            clauses.extend(
                ids.finish(node_index, "the header", "column", true).map_err(Error::invalid)?,
            );
            nodes
        }
        None if columns.len() == node_index.in_graph() => {
            clauses.extend(node_index.order_warning());
            (0..columns.len()).map(Some).collect()
        }
        None => {
            return Err(table.error(format!(
                "there are {} columns for {} nodes; add a header of ids",
                columns.len(),
                node_index.in_graph()
            )));
        }
    };
    row_of.resize(node_index.count(), NO_ROW);
    for (place, node) in (0..).zip(nodes).filter_map(|(place, node)| Some((place, node?))) {
        if std::mem::replace(&mut row_of[node], place) != NO_ROW {
            return Err(table.error(format!(
                "node {} has a second column; keep one",
                quoted(&node_index.name(node))
            )));
        }
    }

    let (mut names, mut by_signal, mut width) = (Vec::new(), Vec::new(), 0);
    while table.advance()? {
        let name = label.map(|label| table.text(label).map(String::from)).transpose()?;
        if !options.columns.is_empty()
            && !options.columns.contains(&name.clone().unwrap_or_default())
        {
            continue;
        } else if by_signal.len() + columns.len() > by_signal.capacity() {
            require_room(3 * by_signal.len(), options)?;
        }
        columns.iter().try_for_each(|&column| {
            table.number_or_gap(column).map(|value| by_signal.push(value))
        })?;
        names.extend(name);
        width += 1;
    }
    if !(options.columns.len().max(1)..=MOST_COLUMNS).contains(&width) || columns.is_empty() {
        return Err(table.error(format!("there must be from 1 to {MOST_COLUMNS} rows of values, and one for each name in {VALUES}; check the table")));
    }
    let values = (0..columns.len())
        .flat_map(|node| by_signal[node..].iter().step_by(columns.len()))
        .copied()
        .collect();
    clauses.push(format!(
        "one column for each of {}, and {}",
        counted(columns.len() as u64, "node"),
        counted(width as u64, "signal")
    ));
    clauses.extend(label.map(|label| format!("their names from {}", table.column_name(label))));
    clauses.extend(ignored.first().map(|&column| {
        format!(
            "{} with text, such as {}, ignored",
            counted(ignored.len() as u64, "column"),
            table.column_name(column)
        )
    }));
    let id_name = label.zip(table.header.as_ref()).map(|(label, header)| header[label].clone());
    let (names, name_type) = (label.map(|_| names), label.and_then(|label| table.time_type(label)));
    Ok(SignalTable {
        id_name,
        names,
        name_type,
        columns: Vec::new(),
        width,
        values,
        row_of,
        lines: Vec::new(),
        clauses,
    })
}

/// Whether the first row looks like the numbers of sensors, and the others like their readings.
fn starts_with_numbered_names(table: &Table) -> bool {
    let [first, rest @ ..] = &table.sample[..] else { return false };
    let numbers = first.iter().map(plain_integer).collect::<Option<HashSet<_>>>();
    let has_fractions = |row: &Row| {
        row.iter().any(|field| {
            field.trim_end_matches('0').trim_end_matches(['.', ',']).contains(['.', ','])
        })
    };
    table.width > 2
        && numbers.is_some_and(|all| all.len() == table.width)
        && rest.len() > 1
        && rest.iter().all(has_fractions)
}

/// Whether the first line of a text file names nodes after a first field that is none, as the header of a
/// series with one column for each node does.
pub fn starts_with_nodes(source: &Source, node_index: &NodeIndex) -> bool {
    let head = String::from_utf8_lossy(&source.head);
    let mut fields = head
        .lines()
        .next()
        .unwrap_or("")
        .split([',', ';', '\t'])
        .map(|own| own.trim().trim_matches('"'));
    let is_time =
        fields.next().is_some_and(|first| column_names::is_among(first, column_names::TIME));
    let is_node = Vec::from_iter(fields.map(|own| node_index.find_as_written(own).is_some()));
    is_time
        && is_node.len() > 1
        && 2 * is_node.iter().filter(|&&is_node| is_node).count() > is_node.len()
}
