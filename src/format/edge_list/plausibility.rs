//! Checks a guess at the ends of the edges against the first rows. Where another reading is as
//! likely, it stops and names the flags of both.

use std::collections::HashSet;

use crate::Result;
use crate::format::table::column_names::{Names, are_pair, is_role};
use crate::format::table::{Row, Table, is_number};
use crate::graph::ids::plain_integer;
use crate::messages::quoted;
use crate::terms::{
    FORMAT_ADJACENCY_LIST, FORMAT_EDGE_INDEX, FORMAT_MATRIX, FORMAT_SIF, KNN, SOURCE, TARGET,
    WEIGHT, ends_at,
};

const ROWS: usize = 20_000;
/// Other ends are looked for among so many columns.
const COLUMNS: usize = 6;
const LIST_MARKS: [char; 4] = [',', ';', '|', ' '];

/// The first rows of one column.
struct Values<'a> {
    place: usize,
    all: Vec<&'a str>,
    distinct: HashSet<&'a str>,
}

impl<'a> Values<'a> {
    fn of(rows: &'a [Row], place: usize) -> Self {
        let all = Vec::from_iter(rows.iter().map(|row| row.get(place)));
        Self { place, distinct: all.iter().copied().collect(), all }
    }

    fn never_repeats(&self) -> bool {
        self.distinct.len() == self.all.len()
    }

    fn are_numbers(&self) -> bool {
        self.distinct.iter().all(|field| is_number(field))
    }

    /// arXiv's ids, such as 0704.0001, only look like fractions.
    fn fraction(&self) -> Option<&'a str> {
        let is_arxiv = |field: &&str| matches!(field.split_once('.'), Some((month, number)) if month.len() == 4 && (4..=5).contains(&number.len()));
        let is_fraction = |field: &&str| {
            let value = field.replace(',', ".").parse::<f64>();
            value.is_ok_and(|value| value.fract() != 0.0 && value.is_finite())
        };
        let fraction = self.all.iter().copied().find(is_fraction);
        fraction.filter(|_| self.are_numbers() && !self.distinct.iter().all(is_arxiv))
    }

    /// The ids that both have, as a share of those of the column with fewer, and with more.
    fn shared(&self, other: &Self) -> [f64; 2] {
        let both = self.distinct.intersection(&other.distinct).count();
        let sizes = [self.distinct.len(), other.distinct.len()];
        [sizes[0].min(sizes[1]), sizes[0].max(sizes[1])].map(|size| both as f64 / size as f64)
    }

    /// The largest value, if all are plain integers.
    fn largest(&self) -> Option<f64> {
        let raise = |most: u64, field: &&str| Some(most.max(plain_integer(field)?));
        self.distinct.iter().try_fold(0, raise).map(|most| most as f64)
    }

    fn are_many(&self) -> bool {
        self.distinct.len() > 100
    }

    /// Whether it has a few values that keep repeating, as a kind of edge or a layer has.
    fn is_tag(&self) -> bool {
        self.distinct.len() <= (1 + self.all.len() / 8).min(50)
    }

    /// Whether it is a tag without digits, which shows from two rows on.
    fn is_word_tag(&self) -> bool {
        let has_digits = self.distinct.iter().any(|tag| tag.contains(char::is_numeric));
        self.all.len() >= 2 && self.is_tag() && !has_digits
    }

    fn loops(&self, other: &Self) -> usize {
        self.all.iter().zip(&other.all).filter(|(id, other)| id == other).count()
    }

    /// Whether the two would be a graph: the same ids on both sides, and few loops or repeats.
    fn make_a_graph(&self, other: &Self) -> bool {
        let ([of_fewer, of_more], rows) = (self.shared(other), self.all.len());
        let pairs = self.all.iter().zip(&other.all);
        let edges = HashSet::<_>::from_iter(pairs.filter(|(from, to)| from != to)).len();
        let are_many = self.are_many() && other.are_many();
        (of_more >= 0.4 || (of_fewer >= 0.5 && are_many))
            && 20 * edges >= 19 * rows
            && self.fraction().or(other.fraction()).is_none()
    }
}

/// The guess is the first two of the `free` columns.
pub fn check_ends(table: &mut Table, free: &[usize]) -> Result<()> {
    let is_plain = table.width == 2 && (0..2).all(|end| table.holds_plain_integers(end));
    if free.len() < 2 || table.sample.is_empty() || is_plain {
        return Ok(());
    }
    let rows = table.longer_sample(ROWS)?;
    let columns = Vec::from_iter(free.iter().take(COLUMNS).map(|&place| Values::of(&rows, place)));
    let keep = ends_at(free[0] + 1, free[1] + 1);
    if let Some([from, to]) = other_ends(table, &columns) {
        let [from_name, to_name] = [from, to].map(|end| table.column_name(end.place));
        let other = ends_at(from.place + 1, to.place + 1);
        let (line, format) = match (from.place, to.place) {
            (0, 2) => ("is a node, a relation and its neighbours", FORMAT_SIF),
            _ => ("lists a node's neighbours", FORMAT_ADJACENCY_LIST),
        };
        let remedy = match table.header {
            Some(_) => format!("{other}, or else {keep}"),
            None => format!(
                "{other} and {WEIGHT} with a column or none, or else {keep}. If a line {line}, pass {format}"
            ),
        };
        return Err(table.error(format!(
            "the ends of the edges may be {from_name} and {to_name}; pass {remedy}"
        )));
    }
    let Some(doubt) = doubt(table, &columns) else { return Ok(()) };
    Err(table.error(format!("{doubt}. If this is an edge list, name its ends, as in {keep}")))
}

/// A pair of columns that suits better than the first two, or as well.
fn other_ends<'a>(table: &Table, columns: &'a [Values<'a>]) -> Option<[&'a Values<'a>; 2]> {
    let ([first, second], rows) = ([&columns[0], &columns[1]], columns[0].all.len());
    let name = |column: &Values<'_>| table.name_of(column.place);
    if are_pair(name(first), name(second)) {
        return None;
    }
    let is_apart = first.shared(second)[0] <= 0.1;
    let is_id = table.find(Names::only(&["id edgeid"])) == Some(first.place);
    let is_numbered = is_id && first.never_repeats() && table.counts_rows(first.place) && rows > 1;
    let is_doubtful = |&[from, to]: &[&Values<'_>; 2]| {
        let is_third = to.place == columns[2].place;
        let is_next = is_third && from.place == second.place;
        let are_named = (are_pair(name(from), name(to))
            || (is_role(name(from)) && is_role(name(to)) && !is_role(name(first))))
            && from.fraction().or(to.fraction()).is_none()
            && (is_next || is_apart || first.never_repeats());
        // In a path the second column never repeats either, and its weights may be any small numbers.
        let is_no_path = !from.never_repeats() || (to.never_repeats() && from.shared(to)[1] >= 0.8);
        let is_suspect = match is_apart {
            false => rows >= 8 && first.never_repeats() && is_next && is_no_path,
            true if from.place == first.place => {
                (rows >= 8 && second.is_tag()) || second.is_word_tag()
            }
            true if first.never_repeats() => rows >= 8 || (rows >= 3 && first.are_numbers()),
            true => (rows >= 8 && !from.never_repeats()) || first.is_word_tag(),
        };
        are_named
            || (is_numbered && is_next)
            || (is_suspect && from.make_a_graph(to))
            || (is_third && rows >= 1000 && suit_a_large_graph(table, [first, second], [from, to]))
    };
    let mut pairs = (2..columns.len())
        .flat_map(|to| (0..to).rev().map(move |from| [&columns[from], &columns[to]]));
    pairs.find(is_doubtful)
}

/// The first rows of a large graph share few ids, so this goes by what the columns are like.
fn suit_a_large_graph(
    table: &Table,
    [first, second]: [&Values<'_>; 2],
    [from, to]: [&Values<'_>; 2],
) -> bool {
    let (Some(last_from), Some(last_to)) = (from.largest(), to.largest()) else { return false };
    let is_unix_time =
        |id: u64| [1e9, 1e12].iter().any(|unit| (0.6..2.0).contains(&(id as f64 / unit)));
    let is_time = |id: &&str| plain_integer(id).is_some_and(is_unix_time);
    let is_dated = first.all.iter().all(is_time) && !from.all.iter().all(is_time);
    let has_more_ids = first.largest().is_some_and(|largest| largest > 1.1 * last_from)
        && (0.9..1.1).contains(&(last_from / last_to));
    let is_numbered = first.never_repeats()
        && (has_more_ids || (table.header.is_some() && table.counts_rows(first.place)));
    let has_other_role = match from.place == first.place {
        true => second.is_tag() && !second.are_numbers(),
        false => is_dated || is_numbered || first.distinct.len() <= 3,
    };
    has_other_role && from.are_many() && to.are_many() && !from.never_repeats()
}

/// Why the first two columns do not look like the ends of edges.
fn doubt(table: &Table, columns: &[Values<'_>]) -> Option<String> {
    let ([first, second], rows) = ([&columns[0], &columns[1]], columns[0].all.len());
    let is_unclosed = |id: &&str| id.starts_with(['(', '[']) && !id.contains([')', ']']);
    let is_id = |part: &str| {
        first.distinct.contains(part) || (plain_integer(part).is_some() && first.are_numbers())
    };
    let is_list = |id: &&&str| {
        id.contains(LIST_MARKS) && id.split(LIST_MARKS).filter(|part| !part.is_empty()).all(is_id)
    };
    let are_ids = first.fraction().and(second.fraction()).is_some()
        && first.shared(second)[0] >= 0.5
        && columns.len() <= 3;
    let fraction = [first, second].iter().find_map(|end| Some((end.place, end.fraction()?)));
    let is_binary =
        |end: &Values<'_>| end.distinct.iter().all(|field| matches!(field.parse(), Ok(0.0 | 1.0)));
    let shared_by_rows = || {
        let [above, below] = [0, 1].map(|row| HashSet::<_>::from_iter(table.sample[row].iter()));
        above.intersection(&below).count()
    };
    let doubt = if first.never_repeats()
        && rows > 1
        && 4 * second.all.iter().take(300).filter(is_list).count() >= rows.min(300)
    {
        format!(
            "its second column may hold lists of neighbours; pass {FORMAT_ADJACENCY_LIST} if so"
        )
    } else if let Some((place, value)) = fraction.filter(|_| !are_ids) {
        format!(
            "{} in {} looks like a measurement, not an id. For an adjacency matrix pass {FORMAT_MATRIX}, for points use {KNN}, and check the order of the files",
            quoted(value),
            table.column_name(place)
        )
    } else if rows == 2
        && table.sample.len() == 2
        && table.header.is_none()
        && first.are_numbers()
        && (table.width > 5 || (table.width > 3 && shared_by_rows() > 2))
    {
        format!(
            "this has two rows, which may hold one edge a column; pass {FORMAT_EDGE_INDEX} if so"
        )
    } else if first.all.iter().all(is_unclosed)
        || second.all.iter().any(|id| *id == "{}" || id.starts_with("{'"))
    {
        "its fields look like pieces of tuples, lists or dictionaries; write it as plain CSV, or as GraphML".into()
    } else if columns.len() > 2
        && rows > 2
        && (2 * first.loops(second) > rows || (is_binary(first) && is_binary(second)))
    {
        format!(
            "most of its rows would be loops or repeats; for an adjacency matrix pass {FORMAT_MATRIX}, or else name other columns with {SOURCE} and {TARGET}"
        )
    } else if columns.len() > 3
        && rows > 2
        && first.never_repeats()
        && (!first.are_numbers() || (table.width > 20 && second.is_tag()))
        && columns[1..].iter().all(Values::are_numbers)
    {
        "it looks like values of nodes, or a matrix that is not square; check the order of the files".into()
    } else {
        return None;
    };
    Some(doubt)
}

pub fn is_mostly_zero(table: &mut Table, column: usize) -> Result<bool> {
    let is_mostly = |rows: &[Row]| {
        2 * rows.iter().filter(|row| row.get(column).parse() == Ok(0.0)).count() > rows.len().max(4)
    };
    Ok(is_mostly(&table.sample) && is_mostly(&table.longer_sample(ROWS)?))
}
