//! Reads points for a nearest-neighbour graph: a table with or without ids, or an array.

use ndarray::{Array2, Axis};

use super::arrays;
use super::read_summary::Account;
use super::table_options::TableOptions;
use crate::Result;
use crate::format::input::source::Source;
use crate::format::messages::{counted, quoted};
use crate::format::table::column_names::{self};
use crate::format::table::{Row, Table, is_number};
use crate::graph::Graph;
use crate::graph::ids::{Interner, NodeIds, plain_integer};

const AXES: [&[&str]; 3] = [&["x", "longitude", "lon", "lng"], &["y", "latitude", "lat"], &["z"]];

/// Points in node order.
pub struct Points {
    /// One row a point.
    pub coordinates: Array2<f64>,
    /// Their ids, if the file has any.
    pub(crate) ids: Option<NodeIds>,
    /// Whether the header calls them longitude and latitude.
    pub is_geographic: bool,
}

impl Points {
    /// Without a column of ids, the points are numbered from 0.
    pub fn read(source: Source, options: &TableOptions) -> Result<(Self, Account)> {
        Self::read_as(source, options, false)
    }

    /// With `are_places`, a first column that may hold ids does, and a gap is NaN.
    pub(crate) fn read_as(
        source: Source,
        options: &TableOptions,
        are_places: bool,
    ) -> Result<(Self, Account)> {
        let path = source.path.clone();
        let (points, clauses) = if source.is_table() {
            Self::from_table(source, options, are_places)?
        } else {
            let array = arrays::open(source, arrays::VALUE_KEYS)?;
            let coordinates = Array2::from_shape_fn(array.matrix_shape()?, |(row, axis)| {
                array.real(array.index(row, axis))
            });
            (Self { ids: None, is_geographic: false, coordinates }, vec![array.describe()])
        };
        Ok((points, Account::new(path, clauses)))
    }

    /// Gives the nodes of a graph on these points their ids.
    pub fn name_nodes(self, graph: Graph) -> Graph {
        Graph { ids: self.ids.unwrap_or(NodeIds::consecutive(0, graph.node_count())), ..graph }
    }

    fn from_table(
        source: Source,
        options: &TableOptions,
        are_places: bool,
    ) -> Result<(Self, Vec<String>)> {
        let is_header = |first: &Row, rest: &[Row]| {
            let are_fractions = rest.len() > 1
                && rest.iter().flat_map(Row::iter).all(|field| plain_integer(field).is_none());
            !first.iter().any(is_number)
                || (first.counts_from_zero() && first.filled() > 1 && are_fractions)
        };
        let mut table = Table::open(source, options.layout, &is_header)?;
        let id = choose_id(&table, options, are_places)?;
        let axes = choose_axes(&table, options, id)?;
        let (mut names, mut values) = (Interner::default(), Vec::new());
        while table.advance()? {
            if let Some(name) = id.map(|id| table.id(id)).transpose()?
                && names.intern(&name) as usize != values.len() / axes.len()
            {
                return Err(table.row_error(format!(
                    "the id {} has a second row; keep one, or pass --id none",
                    quoted(&name)
                )));
            }
            for &axis in &axes {
                values.push(if are_places {
                    table.number_or_gap(axis)?
                } else {
                    table.finite_number(axis)?
                });
            }
        }
        if values.is_empty() {
            return Err(table.no_rows_error());
        }
        let rows = values.len() / axes.len();
        let mut coordinates =
            Array2::from_shape_vec((rows, axes.len()), values).expect("whole rows");
        let integers = (0..names.len()).map(|row| Some((plain_integer(&names.name(row))?, row)));
        let ids = match integers.collect::<Option<Vec<_>>>() {
            _ if id.is_none() => None,
            None => Some(NodeIds::text((0..rows).map(|row| names.name(row)))),
            Some(mut integers) => {
                integers.sort_unstable();
                let (ids, order): (Vec<_>, Vec<_>) = integers.into_iter().unzip();
                coordinates = coordinates.select(Axis(0), &order);
                Some(NodeIds::integers(ids))
            }
        };
        let shown: Vec<_> = axes.iter().take(4).map(|&axis| table.column_name(axis)).collect();
        let mut clauses = table.describe();
        clauses.push(format!(
            "{} with {}, from {}",
            counted(rows as u64, "point"),
            counted(axes.len() as u64, "coordinate"),
            shown.join(", ")
        ));
        clauses.push(
            id.map_or(if are_places { "in node order" } else { "numbered from 0" }.into(), |id| {
                format!("ids from {}", table.column_name(id))
            }),
        );
        let is_geographic = table.find(&AXES[0][1..]) == Some(axes[0]);
        Ok((Self { coordinates, ids, is_geographic }, clauses))
    }
}

fn choose_id(table: &Table, options: &TableOptions, are_places: bool) -> Result<Option<usize>> {
    if let Some(name) = &options.id {
        return (name != "none").then(|| table.named("--id", name)).transpose();
    }
    let suffixed =
        table.header.iter().flatten().position(|name| name.to_lowercase().ends_with("_id"));
    let is_text = !table.sampled(0).any(is_number);
    let found = suffixed
        .or(table.find(column_names::ID))
        .or((is_text || table.has_unnamed_index()).then_some(0));
    let may_be_ids = table.width > 2
        && table.is_distinct(0)
        && table.sampled(0).all(|id| plain_integer(id).is_some());
    if found.is_some() || !may_be_ids || table.find(AXES[0]) == Some(0) {
        Ok(found)
    } else if are_places || !choose_axes(table, options, None)?.contains(&0) {
        Ok(Some(0))
    } else if options.columns.is_empty() {
        Err(table.error("column 1 may hold ids or coordinates; say which with --id 1 or --id none"))
    } else {
        Ok(None)
    }
}

/// The flagged columns, or those named like axes, or else all that hold numbers.
fn choose_axes(table: &Table, options: &TableOptions, id: Option<usize>) -> Result<Vec<usize>> {
    if !options.columns.is_empty() {
        return table.all_named("--values", &options.columns);
    }
    let named: Vec<_> = AXES.iter().map_while(|usual| table.find(usual)).collect();
    let columns = usize::from(table.has_unnamed_index())..table.width;
    let numeric: Vec<_> = columns
        .filter(|&column| {
            ![id, table.find(&["label", "class", "target"])].contains(&Some(column))
                && table.sampled(column).any(is_number)
        })
        .collect();
    match (named.len(), numeric.len()) {
        (2.., _) => Ok(named),
        (_, 1..) => Ok(numeric),
        _ => Err(table.error("no column holds numbers; name the coordinates with --values")),
    }
}
