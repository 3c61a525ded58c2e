//! Reads points for a nearest-neighbour graph: a table with or without ids, or an array.

use ndarray::{Array2, Axis};

use super::arrays;
use super::id_column::IDS;
use super::read_summary::Account;
use super::survey::Survey;
use super::table_options::TableOptions;
use crate::format::input::source::Source;
use crate::format::table::column_names::{Names, simplified};
use crate::format::table::marks::{is_total, mark_refusal};
use crate::format::table::roles::{Evidence, Role, are_equal};
use crate::format::table::{GapMarks, IdReader, Kind, Row, Table, is_number};
use crate::graph::Graph;
use crate::graph::ids::{Interner, NodeIds, plain_integer};
use crate::graph::import::numbering::Numbering;
use crate::graph::origin::Origin;
use crate::messages::{counted, notice, quoted};
#[cfg(feature = "knn")]
use crate::neighbours::Metric;
use crate::terms::{ID, ID_NONE, METRIC_EUCLIDEAN, NA_NONE, ORDER, VALUES};
use crate::{Error, Result};

const LONGITUDE: Names = Names {
    whole: &["longitude lon lng long"],
    words: "longitude longitud longitudine lon londd lng long geolaenge",
};
const LATITUDE: Names =
    Names { whole: &["latitude lat"], words: "latitude latitud latitudine lat latdd geobreite" };
const PLANE: [Names; 3] = [
    Names { whole: &["x easting"], words: "x xcoord coordx centroidx easting" },
    Names { whole: &["y northing"], words: "y ycoord coordy centroidy northing" },
    Names { whole: &["z"], words: "z zcoord coordz centroidz" },
];
/// Beside one of these, x, y or z names an axis of space. `accel_x` and `score_y` may be features.
const OF_POSITIONS: &str = "coord point centr center utm pos east north spatial";
const NO_COORDINATE: Names = Names { whole: &["label class target"], words: "id" };

/// Points in node order.
#[derive(Default)]
pub struct Points {
    /// One row a point.
    pub coordinates: Array2<f64>,
    /// Their ids, if the file has any.
    pub(crate) ids: Option<NodeIds>,
    /// Whether the header calls them longitude and latitude.
    pub is_geographic: bool,
    /// Which coordinate runs north, if the two have names that tell.
    north: Option<usize>,
    origin: Origin,
    /// The position and the name of a table's column of ids.
    pub(crate) id_column: Option<(usize, String)>,
    /// The rows of that table that are no points.
    pub(crate) skipped: Vec<usize>,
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
        let (mut points, clauses) = if source.is_table() {
            Self::from_table(source, options, are_places)?
        } else {
            let array = arrays::open(source.within(options.memory), arrays::VALUE_KEYS)?;
            let coordinates = Array2::from_shape_fn(array.matrix_shape()?, |(row, axis)| {
                array.real(array.index(row, axis))
            });
            (Self { coordinates, ..Self::default() }, vec![array.describe()])
        };
        let survey =
            Survey::of_source(&points.coordinates.view(), false, &GapMarks::of(&options.gap_marks));
        for (axis, mark) in survey.marks {
            if !are_places {
                let message = mark_refusal(mark, "the coordinates", NA_NONE);
                return Err(Error::content(&path, None, message));
            }
            let mut column = points.coordinates.column_mut(axis);
            column.mapv_inplace(|value| if value == mark { f64::NAN } else { value });
        }
        Ok((points, Account::new(path, clauses)))
    }

    /// Settles the metric, with any notice of it, and puts the latitude first for the sphere. Without a
    /// `metric`, columns that are named latitude and longitude are measured there, and any others in the plane.
    #[cfg(feature = "knn")]
    pub(crate) fn settle_metric(&mut self, metric: Option<Metric>) -> (Metric, Option<String>) {
        let is_by_name = metric.is_none() && self.is_geographic && self.north.is_some();
        let metric = if is_by_name { Metric::Haversine } else { metric.unwrap_or_default() };
        if metric == Metric::Haversine && self.north.replace(0) == Some(1) {
            self.coordinates = self.coordinates.select(Axis(1), &[1, 0]);
        }
        let notice = is_by_name.then(|| {
            format!("The latitudes and longitudes are measured on the sphere; pass {METRIC_EUCLIDEAN} for plain degrees.")
        });
        (metric, notice)
    }

    /// Gives the nodes of a graph on these points their ids.
    pub fn name_nodes(self, graph: Graph) -> Graph {
        let ids = self.ids.unwrap_or(NodeIds::consecutive(0, graph.node_count()));
        Graph { ids, origin: self.origin.into(), ..graph }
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
        let (id, axes) = choose_columns(&mut table, options, are_places)?;
        table.keep(&Vec::from_iter(axes.iter().copied().chain(id)));
        let (mut names, mut values) = (Interner::default(), Vec::new());
        let (mut reader, mut skipped) = (IdReader::of(&table, id.as_slice()), Vec::new());
        // Only a last row can hold totals, since `sum` and `all` are also words among embeddings.
        let mut total: Option<(String, Result<()>)> = None;
        while table.advance()? {
            total.take().map_or(Ok(()), |(_, outcome)| outcome)?;
            let name = id.map(|id| reader.read(&table, id)).transpose()?.flatten();
            if id.is_some() && name.is_none() {
                skipped.push(names.len() + skipped.len());
                continue;
            } else if let Some(name) = &name
                && names.intern(name) as usize != values.len() / axes.len()
            {
                let id = quoted(name);
                let message = format!("the id {id} has a second row; keep one, or pass {ID_NONE}");
                return Err(table.row_error(message));
            }
            let number = |axis| {
                if are_places { table.number_or_gap(axis) } else { table.finite_number(axis) }
            };
            let outcome =
                axes.iter().try_for_each(|&axis| number(axis).map(|value| values.push(value)));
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
            let declared = NodeIds::of_names(names.names().take(rows));
            let (_, in_order, numbering) = Numbering::of_declared(declared.into(), options.order);
            if let Some(listed) = &numbering.listed {
                let mut rows = vec![0; listed.len()];
                listed.iter().enumerate().for_each(|(row, &node)| rows[node as usize] = row);
                coordinates = coordinates.select(Axis(0), &rows);
                clauses.push(format!("nodes sorted by id (see {ORDER})"));
            }
            (ids, origin) = (Some(in_order), Origin { id_type: table.time_type(id), ..numbering });
        }
        let size = format!("{} with {}", counted(rows, "point"), counted(axes.len(), "coordinate"));
        clauses.push(format!("{size}, from {}", table.column_names(axes.iter().copied())));
        clauses.push(match id {
            Some(id) => format!("ids from {}", table.column_name(id)),
            None if are_places => "in node order".into(),
            None => "numbered from 0".into(),
        });
        clauses.extend(reader.clauses());
        let numbers = table.leftover().filter(|&column| table.kind(column).is_numeric());
        let ignored = table.column_names(numbers);
        let is_loss = !ignored.is_empty() && options.columns.is_empty();
        clauses.extend(is_loss.then(|| notice(format!("{ignored} ignored (see {VALUES})"))));

        let in_degrees = |names| axes.iter().position(|&axis| is_degrees(&table, axis, names));
        let [longitude, latitude] = [LONGITUDE, LATITUDE].map(in_degrees);
        let [x, y, _] = PLANE
            .map(|names| axes.iter().position(|&axis| names.rank(table.name_of(axis)).is_some()));
        let is_geographic = longitude.and(latitude).is_some();
        let north = longitude.and(latitude).or(x.and(y)).filter(|_| axes.len() == 2);
        let id_column = id.zip(table.header).map(|(id, names)| (id, names[id].clone()));
        Ok((Self { coordinates, ids, is_geographic, north, origin, id_column, skipped }, clauses))
    }
}

/// The column of ids, and the coordinates: the flagged columns, or those named like axes, or else all numbers.
fn choose_columns(
    table: &mut Table,
    options: &TableOptions,
    are_places: bool,
) -> Result<(Option<usize>, Vec<usize>)> {
    let flagged = table.claim_one(ID, options.id_column())?;
    let mut axes = table.claim(VALUES, &options.columns)?;
    if axes.is_empty() {
        axes = named_axes(table)?;
        table.take(VALUES, axes.iter().copied());
    }
    let has_axes = are_places || !axes.is_empty();
    let id = if options.id.is_some() { flagged } else { choose_id(table, has_axes)? };
    table.take(ID, id);
    if axes.is_empty() {
        let is_axis = |&column: &usize| {
            table.filled(column).any(is_number)
                && NO_COORDINATE.rank(table.name_of(column)).is_none()
        };
        axes = table.leftover().filter(is_axis).collect();
        table.take(VALUES, axes.iter().copied());
    }
    if axes.is_empty() {
        let message = format!("no column holds numbers; name the coordinates with {VALUES}");
        return Err(table.error(message));
    }
    Ok((id, axes))
}

/// Whether a column is named as a latitude or a longitude is, also by the end of a name such as `INTPTLAT`.
fn is_degrees(table: &Table, column: usize, names: Names) -> bool {
    let name = table.name_of(column);
    names.rank(name).is_some()
        || names.words.split(' ').any(|word| simplified(name).ends_with(word))
}

/// The longitude and the latitude, or x, y and perhaps z. There may be neither.
fn named_axes(table: &Table) -> Result<Vec<usize>> {
    let find = |names: Names, is_named: &dyn Fn(usize, Evidence) -> bool| {
        let suits = |table: &Table, column: usize, evidence| {
            let may_be_axis = !table.is_index(column) && table.kind(column).may_be_values();
            may_be_axis && is_named(column, evidence)
        };
        let noun = "a coordinate";
        table.candidate(Role { noun, flag: VALUES, names, suits: &suits, covers: &are_equal })
    };
    let [longitude, latitude] = [LONGITUDE, LATITUDE]
        .map(|names| find(names, &|column, _| is_degrees(table, column, names)));
    let is_of_plane = |column: usize, evidence| {
        let name = simplified(table.name_of(column));
        let is_position = OF_POSITIONS.split(' ').any(|stem| name.contains(stem));
        evidence == Evidence::Name || (evidence == Evidence::Word && is_position)
    };
    let [x, y, z] = PLANE.map(|names| find(names, &is_of_plane));
    match (longitude?.zip(latitude?), x?.zip(y?)) {
        (Some((east, north)), Some((x, y)))
            if !are_equal(table, east, x) || !are_equal(table, north, y) =>
        {
            Err(table.error(format!(
                "the coordinates may be in {}, or in {}; say which with {VALUES}",
                table.column_names([east, north].into_iter()),
                table.column_names([x, y].into_iter())
            )))
        }
        (Some((east, north)), _) => Ok(vec![east, north]),
        (_, Some((x, y))) => Ok([x, y].into_iter().chain(z?).collect()),
        _ => Ok(Vec::new()),
    }
}

/// No graph tells which column holds ids here, so it goes by names and types. With `has_axes`, no free
/// column is a coordinate.
fn choose_id(table: &Table, has_axes: bool) -> Result<Option<usize>> {
    let is_text = |column: usize| {
        table.holds_text(column)
            && (table.column_type(column).is_some() || !table.filled(column).any(is_number))
    };
    if table.has_stored_index() && (!table.has_unnamed_index() || is_text(0)) {
        return Ok(Some(0));
    }
    let first =
        table.leftover().next().filter(|&column| column <= 1 && (column == 0 || table.is_index(0)));
    let suits = |table: &Table, column: usize, evidence| {
        // An id that repeats is an error in a file, unless the column may well be something else.
        let is_sure = table.rows_in_memory.is_none() && Some(column) == first;
        let is_named = evidence != Evidence::None && table.kind(column) != Kind::Reals;
        !table.is_index(column)
            && (is_named || is_text(column))
            && (is_sure || table.is_distinct(column))
    };
    // Other ids would give the same graph.
    let found = table.candidate(Role { suits: &suits, covers: &|_, _, _| true, ..IDS })?;
    let may_be_ids = |&column: &usize| {
        table.width > 2
            && table.is_distinct(column)
            && table.sampled(column).all(|id| plain_integer(id).is_some())
    };
    let index = table.is_index(0).then_some(0);
    match first.filter(|_| found.is_none()).filter(may_be_ids) {
        Some(column) if has_axes && (column == 0 || table.counts_rows(0)) => Ok(Some(column)),
        Some(column) if (column == 0 || table.rows_in_memory.is_some_and(|rows| rows > 8 && table.counts_rows(column))) => {
            Err(table.error(format!(
                "{} may hold ids or coordinates; say which with {ID} and that column, or with {ID_NONE}",
                table.column_name(column)
            )))
        }
        _ => Ok(found.or(index)),
    }
}
