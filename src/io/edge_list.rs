//! Edge lists in text: SNAP, KONECT, LINQS `.cites`, CSV and their like.

use super::edge_store::EdgeStore;
use super::graph_reader::GraphOptions;
use super::names::{self, quoted};
use super::plain_edges::{self, Shape};
use super::source::Source;
use super::table::{Row, Table, is_number};
use crate::Result;

/// The columns of an edge table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Columns {
    source: usize,
    target: usize,
    weight: Option<usize>,
}

/// Reads every edge into `store`, and returns how the file was read.
pub fn read(source: Source, options: &GraphOptions, store: &mut EdgeStore) -> Result<Vec<String>> {
    let names_columns = |row: &Row| {
        let named = [&options.source, &options.target, &options.weight].into_iter().flatten();
        named
            .filter(|name| !is_number(name))
            .any(|name| row.iter().any(|f| f.eq_ignore_ascii_case(name)))
    };
    let mut table = Table::open(source, options.layout, |first, rest| {
        names_columns(first) || is_header(first, rest)
    })?;
    let columns = choose_columns(&table, options)?;
    let weighted = columns.weight.is_some();
    let is_plain = columns == Columns { source: 0, target: 1, weight: weighted.then_some(2) }
        && table.width == 2 + usize::from(weighted);

    // The table reader takes over for longer and longer where the fast path keeps failing.
    let (mut block_bytes, mut slow_rows) = (1 << 16, 1);
    'file: loop {
        if is_plain {
            let block = table.lines.block(block_bytes)?;
            let (chunks, bytes) =
                plain_edges::parse(block, Shape { separator: table.separator, weighted });
            let took_all = bytes > 0 && bytes == block.len();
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

/// A first row is a header if it has text where the rows below have numbers: at both ends of the
/// edge, or in a further column. One text id among numbers is just an id.
fn is_header(first: &Row, rest: &[Row]) -> bool {
    let text_over_numbers = |column: usize| {
        let name = first.get(column);
        let is_name = !is_number(name) && !name.is_empty();
        is_name && !rest.is_empty() && rest.iter().all(|row| is_number(row.get(column)))
    };
    let ends_are_text = !is_number(first.get(0)) && !is_number(first.get(1));
    let returns = |id: &str| rest.iter().any(|row| row.get(0) == id || row.get(1) == id);
    (text_over_numbers(0) && text_over_numbers(1))
        || (ends_are_text
            && !returns(first.get(0))
            && !returns(first.get(1))
            && (2..first.len()).any(text_over_numbers))
}

fn choose_columns(table: &Table, options: &GraphOptions) -> Result<Columns> {
    if table.width < 2 {
        return Err(table.error(
            "an edge list needs two ids a row, and this file has one column; set --edge-separator if it has more",
        ));
    }
    let flagged =
        |flag, name: &Option<String>| name.as_ref().map(|name| table.named(flag, name)).transpose();
    let (source, target) =
        (flagged("--source", &options.source)?, flagged("--target", &options.target)?);
    let weight = match options.weight.as_deref() {
        Some("none") => None,
        Some(name) => Some(table.named("--weight", name)?),
        None => table.find(names::WEIGHT),
    };
    let usual = table.find(names::SOURCE).zip(table.find(names::TARGET));
    let (source, target) =
        (source.or(usual.map(|pair| pair.0)), target.or(usual.map(|pair| pair.1)));
    let first = usize::from(table.has_unnamed_index() && table.width > 2);
    let mut free =
        (first..table.width).filter(|&column| ![source, target, weight].contains(&Some(column)));
    let ends = source.or_else(|| free.next()).zip(target.or_else(|| free.next()));
    let Some((source, target)) =
        ends.filter(|&(a, b)| a != b && weight != Some(a) && weight != Some(b))
    else {
        return Err(table.error("the ends and the weight need a column each; name them with --source, --target and --weight"));
    };
    let weight = match free.next() {
        Some(third) if table.header.is_none() && options.weight.is_none() => {
            unnamed_weight(table, third)?
        }
        _ => weight,
    };
    Ok(Columns { source, target, weight })
}

/// A third column without a name is the weight, unless it looks like something else.
fn unnamed_weight(table: &Table, column: usize) -> Result<Option<usize>> {
    let is_time = |field: &str| {
        field.parse().is_ok_and(|value: f64| {
            (1e7..2e19).contains(&value)
                || (value.fract() == 0.0 && (1900.0..2100.0).contains(&value))
        })
    };
    let is_weight = |field: &str| is_number(field) || field.starts_with('{');
    let doubt = if table.sampled(column).all(is_time) {
        "may be a timestamp"
    } else if !table.sampled(column).any(is_weight) {
        "is no number"
    } else {
        return Ok(Some(column));
    };
    let example = quoted(table.sampled(column).next().unwrap_or_default());
    Err(table.lines.error_ahead(format!(
        "{example} in column {0} {doubt}; pass --weight {0} if that column holds the weights, or --weight none to ignore it",
        column + 1
    )))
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

fn describe(table: &Table, Columns { source, target, weight }: Columns) -> Vec<String> {
    let mut clauses = Vec::new();
    if table.header.is_some() || (source, target) != (0, 1) {
        clauses.push(format!(
            "edges from {} to {}",
            table.column_name(source),
            table.column_name(target)
        ));
    }
    clauses.push(weight.map_or("no weights".into(), |column| {
        format!("weights from {}", table.column_name(column))
    }));
    let ignored = (0..table.width)
        .filter(|&column| ![Some(source), Some(target), weight].contains(&Some(column)));
    let ignored: Vec<_> = ignored.take(5).map(|column| table.column_name(column)).collect();
    if !ignored.is_empty() {
        clauses.push(format!("{} ignored (see --weight)", ignored.join(", ")));
    }
    clauses
}
