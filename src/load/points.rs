//! Reads points for a nearest-neighbour graph: a table with or without ids, or an array.

use ndarray::{Array2, Axis};

use super::arrays;
use super::read_summary::Account;
use super::table_options::TableOptions;
use crate::Result;
use crate::format::input::source::Source;
use crate::format::messages::{counted, notice, quoted, warning};
use crate::format::table::column_names::{self};
use crate::format::table::marks::is_total;
use crate::format::table::{IdReader, Row, Table, is_number};
use crate::format::typed::column::ColumnType;
use crate::graph::Graph;
use crate::graph::ids::{Interner, NodeIds, plain_integer};
use crate::graph::import::numbering::Numbering;
use crate::graph::origin::Origin;
#[cfg(feature = "knn")]
use crate::neighbours::{EARTH_RADIUS, Metric};
use crate::terms::{ID, ID_1, ID_NONE, METRIC_EUCLIDEAN, ORDER, SEE_VALUES, VALUES};

const LONGITUDE: &[&str] = &["longitude", "lon", "lng", "long"];
const LATITUDE: &[&str] = &["latitude", "lat"];
const AXES: [&[&str]; 3] =
    [&["x", "longitude", "lon", "lng", "long"], &["y", "latitude", "lat"], &["z"]];

/// Points in node order.
pub struct Points {
    /// One row a point.
    pub coordinates: Array2<f64>,
    /// Their ids, if the file has any.
    pub(crate) ids: Option<NodeIds>,
    /// Whether the header calls them longitude and latitude.
    pub is_geographic: bool,
    /// Which coordinate is the latitude, if the two are that and the longitude.
    #[cfg_attr(not(feature = "knn"), allow(dead_code))]
    latitude: Option<usize>,
    origin: Origin,
    /// The position and the name of a table's column of ids.
    pub(super) id_column: Option<(usize, String)>,
    /// The rows of that table that are no points.
    pub(super) skipped: Vec<usize>,
}

/// Points, and the distance between them.
#[cfg(feature = "knn")]
#[allow(missing_docs)]
pub struct Measured<'a> {
    pub coordinates: ndarray::CowArray<'a, f64, ndarray::Ix2>,
    pub metric: Metric,
    /// The length of the unit in which the user gives a bandwidth.
    pub unit: f64,
    pub notice: Option<String>,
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
            let array = arrays::open(source.within(options.memory), arrays::VALUE_KEYS)?;
            let coordinates = Array2::from_shape_fn(array.matrix_shape()?, |(row, axis)| {
                array.real(array.index(row, axis))
            });
            let (ids, is_geographic, latitude, origin, id_column, skipped) = Default::default();
            (
                Self { coordinates, ids, is_geographic, latitude, origin, id_column, skipped },
                vec![array.describe()],
            )
        };
        Ok((points, Account::new(path, clauses)))
    }

    /// The points as the search takes them. Without a `metric`, columns that are named latitude and
    /// longitude and hold degrees are measured on the sphere, and any others in the plane.
    #[cfg(feature = "knn")]
    #[doc(hidden)]
    pub fn measured_by(&self, metric: Option<Metric>) -> Measured<'_> {
        let in_order =
            |latitude: usize| self.coordinates.select(Axis(1), &[latitude, 1 - latitude]);
        let are_degrees = |places: &Array2<f64>| {
            places.rows().into_iter().all(|own| own[0].abs() <= 90.0 && own[1].abs() <= 360.0)
        };
        let (coordinates, unit, notice) = (self.coordinates.view().into(), 1.0, None);
        match (metric, self.latitude.map(in_order)) {
            (Some(metric @ Metric::Haversine), Some(places)) => {
                Measured { coordinates: places.into(), metric, unit, notice }
            }
            (None, Some(places)) if are_degrees(&places) => Measured {
                coordinates: places.into(),
                metric: Metric::Haversine,
                unit: EARTH_RADIUS.to_radians(),
                notice: Some(format!(
                    "The latitudes and longitudes are measured on the sphere; pass {METRIC_EUCLIDEAN} for plain degrees."
                )),
            },
            _ => Measured { coordinates, metric: metric.unwrap_or_default(), unit, notice },
        }
    }

    /// Gives the nodes of a graph on these points their ids.
    pub fn name_nodes(self, graph: Graph) -> Graph {
        Graph {
            ids: self.ids.unwrap_or(NodeIds::consecutive(0, graph.node_count())),
            origin: self.origin.into(),
            ..graph
        }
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
        let mut table = Table::open(source.within(options.memory), options.layout, &is_header)?;
        let mut clauses = table.describe();
        let id = choose_id(&table, options, are_places, &mut clauses)?;
        let axes = choose_axes(&table, options, id)?;
        table.keep(&Vec::from_iter(axes.iter().copied().chain(id)));
        let (mut names, mut values) = (Interner::default(), Vec::new());
        let (mut reader, mut skipped) = (IdReader::of(&table, id.as_slice()), Vec::new());
        // Only a last row can hold totals, since `sum` and `all` are also words among embeddings.
        let mut total: Option<(String, Result<()>)> = None;
        while table.advance()? {
            total.take().map_or(Ok(()), |(_, outcome)| outcome)?;
            let name = match id.map(|id| reader.read(&table, id)).transpose()? {
                Some(None) => {
                    skipped.push(names.len() + skipped.len());
                    continue;
                }
                name => name.flatten(),
            };
            if let Some(name) = name
                .as_ref()
                .filter(|name| names.intern(name) as usize != values.len() / axes.len())
            {
                return Err(table.row_error(format!(
                    "the id {} has a second row; keep one, or pass {ID_NONE}",
                    quoted(name)
                )));
            }
            let outcome = axes.iter().try_for_each(|&axis| {
                let value =
                    if are_places { table.number_or_gap(axis) } else { table.finite_number(axis) };
                value.map(|value| values.push(value))
            });
            match name.filter(|name| is_total(name)) {
                Some(word) => total = Some((word.into(), outcome)),
                None => outcome?,
            }
        }
        if let Some((word, _)) = total {
            reader.skip_total(&word);
            skipped.push(names.len() - 1 + skipped.len());
            values.truncate((names.len() - 1) * axes.len());
        }
        if values.is_empty() {
            return Err(table.no_rows_error());
        }
        let rows = values.len() / axes.len();
        let mut coordinates =
            Array2::from_shape_vec((rows, axes.len()), values).expect("whole rows");
        let (mut ids, mut origin) = Default::default();
        if let Some(id) = id {
            let (_, in_order, own) = Numbering::of_declared(
                NodeIds::of_names(names.names().take(rows)).into(),
                options.order,
            );
            if let Some(listed) = &own.listed {
                let mut rows = vec![0; listed.len()];
                listed.iter().enumerate().for_each(|(row, &node)| rows[node as usize] = row);
                coordinates = coordinates.select(Axis(0), &rows);
                clauses.push(format!("nodes sorted by id (see {ORDER})"));
            }
            (ids, origin) = (Some(in_order), Origin { id_type: table.time_type(id), ..own });
        }
        clauses.push(format!(
            "{} with {}, from {}",
            counted(rows as u64, "point"),
            counted(axes.len() as u64, "coordinate"),
            table.column_names(axes.iter().copied())
        ));
        clauses.push(
            id.map_or(if are_places { "in node order" } else { "numbered from 0" }.into(), |id| {
                format!("ids from {}", table.column_name(id))
            }),
        );
        clauses.extend(reader.clauses());
        let used = std::collections::HashSet::<_>::from_iter(axes.iter().copied().chain(id));
        let ignored = (table.first_data_column()..table.width)
            .filter(|own| !used.contains(own) && !table.holds_text(*own));
        let ignored = Some(table.column_names(ignored))
            .filter(|names| !names.is_empty() && options.columns.is_empty());
        clauses.extend(ignored.map(|names| notice(format!("{names} ignored{SEE_VALUES}"))));

        let axis_of = |usual| axes.iter().position(|&axis| table.find(usual) == Some(axis));
        let is_geographic = axis_of(LONGITUDE) == Some(0);
        let latitude = axis_of(LONGITUDE).and(axis_of(LATITUDE)).filter(|_| axes.len() == 2);
        Ok((
            Self {
                coordinates,
                ids,
                is_geographic,
                latitude,
                origin,
                id_column: id.zip(table.header).map(|(id, names)| (id, names[id].clone())),
                skipped,
            },
            clauses,
        ))
    }
}

fn choose_id(
    table: &Table,
    options: &TableOptions,
    are_places: bool,
    clauses: &mut Vec<String>,
) -> Result<Option<usize>> {
    if let Some(name) = &options.id {
        return (name != "none").then(|| table.named(ID.spelled(), name)).transpose();
    }
    let is_in_memory = table.rows_in_memory.is_some();
    let suffixed =
        table.header.iter().flatten().position(|name| name.to_lowercase().ends_with("_id"));
    let is_text = |column: usize| {
        table.column_type(column) == Some(&ColumnType::Text)
            || !table.sampled(column).any(is_number)
    };
    let named = [suffixed, table.find(column_names::ID)]
        .into_iter()
        .flatten()
        .find(|&own| !is_in_memory || table.is_distinct(own));
    let is_index_meant = table.has_stored_index() && (!table.has_unnamed_index() || is_text(0));
    let text = (0..if is_in_memory { table.width } else { 1 })
        .find(|&column| is_text(column) && (!is_in_memory || table.is_distinct(column)));
    let found = is_index_meant
        .then_some(0)
        .or(named)
        .or(text)
        .or((table.first_data_column() > 0).then_some(0));
    let may_be_ids = table.width > 2
        && table.is_distinct(0)
        && table.sampled(0).all(|id| plain_integer(id).is_some());
    if found.is_some() || !may_be_ids || table.find(AXES[0]) == Some(0) {
        Ok(found)
    } else if are_places || !choose_axes(table, options, None)?.contains(&0) {
        Ok(Some(0))
    } else if !options.columns.is_empty() {
        Ok(None)
    } else if is_in_memory {
        clauses.push(warning(format!(
            "{} is taken for a coordinate; if it holds the ids, name it with {ID}",
            table.column_name(0)
        )));
        Ok(None)
    } else {
        Err(table.error(format!(
            "column 1 may hold ids or coordinates; say which with {ID_1} or {ID_NONE}"
        )))
    }
}

/// The flagged columns, or those named like axes, or else all that hold numbers.
fn choose_axes(table: &Table, options: &TableOptions, id: Option<usize>) -> Result<Vec<usize>> {
    if !options.columns.is_empty() {
        return table.all_named(VALUES.spelled(), &options.columns);
    }
    let named: Vec<_> = AXES.iter().map_while(|usual| table.find(usual)).collect();
    let columns = table.first_data_column()..table.width;
    let numeric: Vec<_> = columns
        .filter(|&column| {
            ![id, table.find(&["label", "class", "target"])].contains(&Some(column))
                && table.sampled(column).any(is_number)
        })
        .collect();
    match (named.len(), numeric.len()) {
        (2.., _) => Ok(named),
        (_, 1..) => Ok(numeric),
        _ => {
            Err(table.error(format!("no column holds numbers; name the coordinates with {VALUES}")))
        }
    }
}
