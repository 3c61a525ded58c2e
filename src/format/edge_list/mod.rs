//! A graph in a table: an edge list such as SNAP's, KONECT's or a CSV file, or a dense matrix.

mod columns;
mod dense;
mod first_row;
pub mod kinds;
pub mod matrix_names;
mod plausibility;
mod weights;

use columns::{Columns, choose_columns, describe};
use first_row::FirstRow;

use super::attributes::Weights;
use super::graph_options::{GraphFormat, GraphOptions};
use super::input::signature::{Format, ascii};
use super::input::source::Source;
use super::plain_edges::{self, Shape};
use super::table::column_names::{self, are_pair, is_role};
use super::table::marks::{NameKind, is_total};
use super::table::{IdReader, Row, Rows, Table, is_number};
use super::tntp;
use super::typed::column::Column;
use super::typed::rows::TypedRows;
use crate::graph::build::Chunk;
use crate::graph::import::edge_store::EdgeStore;
use crate::graph::import::numbering::FIRST_INTERNED;
use crate::terms::{
    BIPARTITE, EDGE_HEADER_NO, EDGE_HEADER_YES, FORMAT_ADJACENCY_LIST, FORMAT_EDGES, FORMAT_METIS,
    FORMAT_SIF, NO_BIPARTITE,
};
use crate::{Error, Result};

fn open(source: Source, options: &GraphOptions) -> Result<Table> {
    let names_columns = |row: &Row| {
        let mut names = options.named_columns().filter(|name| !is_number(name));
        names.any(|name| row.iter().any(|field| field.eq_ignore_ascii_case(name)))
    };
    if source.head.starts_with(b"% bip") && options.source.is_none() && options.bipartite.is_none()
    {
        return Err(Error::invalid(format!(
            "this KONECT graph is bipartite, and numbers each side from 1; pass {BIPARTITE} to keep the sides apart, or {NO_BIPARTITE} if their ids already differ"
        )));
    }

    Table::open(tntp::without_metadata(source)?, options.layout, &|first, rest| {
        names_columns(first) || first_row::is_header(first, rest) || dense::is_header(first, rest)
    })
}

/// Whether a table is an adjacency matrix.
pub fn is_matrix(source: Source, options: &GraphOptions) -> Result<bool> {
    Ok(dense::Matrix::of(&open(source, options)?, options)?.is_some())
}

/// The columns of the sources and of the targets in a table of two, if they have usual names.
pub fn named_ends(source: Source) -> Result<Option<[usize; 2]>> {
    let table = open(source, &GraphOptions::default())?;
    let [first, second] = [0, table.width - 1].map(|column| table.name_of(column));
    let are_named = are_pair(first, second) || (is_role(first) && is_role(second));
    Ok(columns::usual_ends(&table).or(are_named.then_some([0, 1])))
}

/// Whether the lines above an edge list say that it has arcs, as those of SNAP, KONECT and TNTP do.
pub fn declares_arcs(source: &Source) -> bool {
    let head = ascii(&source.head);
    head.starts_with("# Directed graph")
        || head.starts_with("% asym")
        || tntp::end_of_metadata(&head).is_some()
}

/// Reads every edge into `store`, and returns how the file was read.
pub fn read(source: Source, options: &GraphOptions, store: &mut EdgeStore) -> Result<Vec<String>> {
    if source.format == Format::Text && source.extension == "mtx" && options.format.is_none() {
        let message =
            format!("the %%MatrixMarket banner is missing; add it, or pass {FORMAT_EDGES}");
        return Err(Error::invalid(message));
    }
    let mut table = open(source, options)?;
    if let Some(matrix) = dense::Matrix::of(&table, options)? {
        return matrix.read(table, options, store);
    } else if options.format == Some(GraphFormat::EdgeIndex) {
        return dense::read_edge_index(table, store);
    }
    first_row::settle_header(&mut table, options)?;
    let columns = choose_columns(&mut table, options)?;
    let mut rows = EdgeRows {
        columns,
        ids: IdReader::of(&table, &columns.ends),
        keys: weights::sampled_keys(&table, columns.weight, options),
        first_row: FirstRow::of(&table, columns, options),
        prefixes: kinds::prefixes(&table, columns, options)?,
    };
    let is_named = |column| column_names::WEIGHT.rank(table.name_of(column)).is_some();
    store.has_named_weights = options.weight.is_some() || columns.weight.is_some_and(is_named);
    let [source_type, target_type] = columns.ends.map(|end| table.time_type(end));
    store.origin.id_type = source_type.filter(|time| Some(time) == target_type.as_ref());
    table.keep(&Vec::from_iter(columns.ends.into_iter().chain(columns.weight)));
    if let Rows::Text(text) = &mut table.rows {
        text.ragged_advice = format!(
            ". If a line lists a node's neighbours, pass {FORMAT_ADJACENCY_LIST}, {FORMAT_SIF} or {FORMAT_METIS}; if the first gives counts, {EDGE_HEADER_YES}"
        );
    }

    // The table reader takes over for longer and longer where the fast path keeps failing.
    let (mut block_bytes, mut slow_rows) = (1 << 16, 1);
    'file: loop {
        for _ in 0..slow_rows {
            if !rows.read(&mut table, store)? {
                break 'file;
            }
        }
        if rows.prefixes.is_some() {
            continue;
        }
        let (chunks, took_all) = take_plain_rows(&mut table, columns, block_bytes)?;
        let taken: usize = chunks.iter().map(|chunk| chunk.ends.len()).sum();
        block_bytes = if took_all { (4 * block_bytes).min(store.block_bytes()) } else { 1 << 16 };
        slow_rows = if taken > 256 { 1 } else { 2 * slow_rows };
        rows.first_row.see_chunks(&chunks);
        store.append(chunks)?;
    }
    if store.edges() == 0 {
        return Err(table.error(format!(
            "the file holds a header but no edges; if that row is an edge, pass {EDGE_HEADER_NO}"
        )));
    }
    let mut clauses = table.describe();
    clauses.extend(describe(&table, columns, options, rows.keys.describe()));
    clauses.extend(rows.first_row.check(&table, store.edges())?);
    clauses.extend(rows.ids.clauses());
    clauses.extend(rows.prefixes.map(|[from, to]| format!("ids begin with '{from}' and '{to}'")));
    Ok(clauses)
}

/// Reads the rows that the fast paths leave.
struct EdgeRows {
    columns: Columns,
    ids: IdReader,
    /// The keys of dictionaries in the column of the weights.
    keys: Weights,
    first_row: FirstRow,
    prefixes: Option<[String; 2]>,
}

impl EdgeRows {
    /// Returns whether there was a row.
    fn read(&mut self, table: &mut Table, store: &mut EdgeStore) -> Result<bool> {
        if !table.advance()? {
            return Ok(false);
        }
        let ([source, target], kind) = (self.columns.ends, self.ids.kind);
        let first = table.text(source)?;
        if is_total(&first) && (kind == NameKind::Integers || table.text(target)?.is_empty()) {
            self.ids.skip_total(&first);
            return Ok(true);
        }
        let mut ends = [self.ids.read(table, source)?, self.ids.read(table, target)?];
        for (id, prefix) in ends.iter_mut().zip(self.prefixes.iter().flatten()) {
            id.iter_mut().for_each(|id| id.to_mut().insert_str(0, prefix));
        }
        let (from, to) = match ends.into() {
            (Some(from), Some(to)) => (from, to),
            (Some(end), None) | (None, Some(end)) => return store.push_node(&end).map(|()| true),
            (None, None) => return Ok(true),
        };
        let weight = self
            .columns
            .weight
            .map_or(Ok(1.0), |column| weights::read(table, column, &mut self.keys))?;
        if store.edges() > 0 {
            self.first_row.see([&from, &to], weight);
        }
        store.push_ids(&from, &to, weight).map(|()| true)
    }
}

/// The next rows, as far as they have small integers for ids and a sound weight. Also tells whether
/// that was a whole block.
fn take_plain_rows(
    table: &mut Table,
    columns: Columns,
    block_bytes: usize,
) -> Result<(Vec<Chunk>, bool)> {
    let weighted = columns.weight.is_some();
    let is_plain = columns == Columns { ends: [0, 1], weight: weighted.then_some(2) }
        && table.width == 2 + usize::from(weighted);
    match &mut table.rows {
        Rows::Text(text) if is_plain && text.has_plain_numbers() => {
            let shape = Shape { separator: text.separator, weighted };
            let parse = |block: &[u8]| (plain_edges::parse(block, shape), block.len());
            let ((chunks, bytes), lent) = text.lines.lend_block(block_bytes, parse)?;
            text.lines.consume(bytes, chunks.iter().map(|chunk| chunk.ends.len() as u64).sum());
            Ok((chunks, bytes > 0 && bytes == lent))
        }
        Rows::Text(_) => Ok((Vec::new(), false)),
        Rows::Typed(typed) => {
            let chunk = rest_of_batch(typed, columns);
            chunk.iter().for_each(|chunk| typed.skip(chunk.ends.len()));
            Ok((Vec::from_iter(chunk), false))
        }
    }
}

fn rest_of_batch(typed: &TypedRows, columns: Columns) -> Option<Chunk> {
    let [from, to] = columns.ends.map(|column| match typed.rest(column) {
        (Column::Integers(ids, nulls), rows) if nulls.is_empty() => Some(&ids[rows]),
        _ => None,
    });
    let (from, to) = (from?, to?);
    let bits = from.iter().chain(to).fold(0, |bits, &id| bits | id as u64);
    let mut weights = match columns.weight.map(|column| typed.rest(column)) {
        None => Vec::new(),
        Some((Column::Reals(weights), rows)) => weights[rows].to_vec(),
        Some((Column::Integers(weights, nulls), rows)) if nulls.is_empty() => {
            weights[rows].iter().map(|&weight| weight as f64).collect()
        }
        Some(_) => return None,
    };
    if weights.iter().all(|&weight| weight == 1.0) {
        weights = Vec::new();
    }
    let is_sound = bits < FIRST_INTERNED.into()
        && weights.iter().fold(true, |all, weight| all & (0.0..f64::INFINITY).contains(weight));
    is_sound.then(|| Chunk {
        ends: from.iter().zip(to).map(|(&from, &to)| [from as u32, to as u32]).collect(),
        weights,
    })
}
