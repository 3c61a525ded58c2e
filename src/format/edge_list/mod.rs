//! Edge lists in text: SNAP, KONECT, LINQS `.cites`, CSV and their like.

mod columns;

use super::edge_list::columns::{Columns, choose_columns, describe, is_header};
use super::graph_options::GraphOptions;
use super::input::source::Source;
use super::messages::quoted;
use super::plain_edges::{self, Shape};
use super::table::{Row, Table, is_number};
use crate::Result;
use crate::graph::import::edge_store::EdgeStore;

/// Reads every edge into `store`, and returns how the file was read.
pub fn read(source: Source, options: &GraphOptions, store: &mut EdgeStore) -> Result<Vec<String>> {
    let names_columns = |row: &Row| {
        let named = [&options.source, &options.target, &options.weight].into_iter().flatten();
        named
            .filter(|name| !is_number(name))
            .any(|name| row.iter().any(|f| f.eq_ignore_ascii_case(name)))
    };
    if source.head.starts_with(b"% bip") && options.source.is_none() {
        return Err(crate::Error::invalid(
            "this KONECT graph is bipartite, and numbers each side from 1; give one side's ids a prefix, or pass --source 1 if they already differ",
        ));
    }
    let mut table = Table::open(source, options.layout, |first, rest| {
        names_columns(first) || is_header(first, rest)
    })?;
    let columns = choose_columns(&table, options)?;
    let weighted = columns.weight.is_some();
    let is_plain = columns == Columns { source: 0, target: 1, weight: weighted.then_some(2) }
        && table.width == 2 + usize::from(weighted)
        && !table.decimal_comma;

    // The table reader takes over for longer and longer where the fast path keeps failing.
    let (mut block_bytes, mut slow_rows) = (1 << 16, 1);
    'file: loop {
        if is_plain {
            let shape = Shape { separator: table.separator, weighted };
            let ((chunks, bytes), lent) = table
                .lines
                .lend_block(block_bytes, |block| (plain_edges::parse(block, shape), block.len()))?;
            let took_all = bytes > 0 && bytes == lent;
            table.lines.consume(bytes, chunks.iter().map(|chunk| chunk.ends.len() as u64).sum());
            store.append(chunks)?;
            block_bytes =
                if took_all { (4 * block_bytes).min(store.block_bytes()) } else { 1 << 16 };
            slow_rows = if bytes > 1 << 12 { 1 } else { 2 * slow_rows };
            if took_all {
                continue;
            }
        }
        for _ in 0..slow_rows {
            if !table.advance()? {
                break 'file;
            }
            let weight = columns.weight.map_or(Ok(1.0), |column| read_weight(&table, column))?;
            store.push_ids(table.id(columns.source)?, table.id(columns.target)?, weight)?;
        }
    }
    if store.edges() == 0 {
        return Err(table.error(
            "the file holds a header but no edges; if that row is an edge, pass --edge-header no",
        ));
    }
    Ok([table.describe(), describe(&table, columns)].concat())
}

fn read_weight(table: &Table, column: usize) -> Result<f64> {
    let mut field = table.row.get(column);
    if let Some(entries) = field.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
        let value = entries.split_once("'weight':").and_then(|(_, rest)| rest.split(',').next());
        field = value.map_or("1", |value| {
            value.trim().trim_start_matches("np.float64(").trim_end_matches(')')
        });
    }
    match table.number(column, field)? {
        weight if weight >= 0.0 && weight.is_finite() => Ok(weight),
        _ => Err(table.lines.error(format!(
            "the weight {} is negative or not finite; mend it, or ignore all weights with --weight none",
            quoted(field)
        ))),
    }
}
