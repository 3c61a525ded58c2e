//! Which node each row and each column of a named matrix stands for.

use crate::format::table::column_names::simplified;
use crate::graph::ids::Interner;
use crate::messages::{quoted, warning};
use crate::terms::BIPARTITE;

/// The nodes of a matrix. Row i is node i.
pub struct MatrixNames {
    /// The names of the rows, and then those that only columns have.
    pub names: Interner,
    /// The node of each column.
    pub of_column: Vec<u32>,
    /// How the two were matched, if not simply by equal names.
    pub clause: Option<String>,
}

impl MatrixNames {
    /// A column goes by its name. It goes by position only in a square matrix whose columns have no
    /// names of their own, or whose values show that they are the rows under other names.
    /// `is_adjacency` says that it is symmetric with an empty diagonal, which no cross table is by chance.
    pub fn of(
        names: Interner,
        columns: &[String],
        is_adjacency: bool,
        bipartite: Option<bool>,
    ) -> Result<Self, String> {
        let (rows, mut distinct) = (names.len(), Interner::default());
        for (name, place) in columns.iter().zip(0..) {
            if distinct.intern(name) != place {
                let name = quoted(name);
                return Err(format!("two columns of this matrix have the name {name}; rename one"));
            }
        }
        if bipartite == Some(true) {
            let mut prefixed = Interner::default();
            names.names().for_each(|name| prefixed.append(&format!("row:{name}")));
            let of_column =
                columns.iter().map(|name| prefixed.intern(&format!("column:{name}"))).collect();
            return Ok(Self { names: prefixed, of_column, clause: None });
        }
        let stranger = columns.iter().find(|name| names.find(name).is_none());
        let (Some(stranger), true) = (stranger, rows == columns.len()) else {
            return Ok(Self::by_name(names, columns));
        };
        // R turns `903` into `X903`, and `New York` into `New.York`.
        let is_respelled = |(row, column): (std::borrow::Cow<'_, str>, &String)| {
            let (row, column) = (simplified(&row), simplified(column));
            row == column || column.strip_prefix('x') == Some(&row)
        };
        let is_counted = |first: usize| {
            let number = |name: &String| name.trim_start_matches(['V', 'X']).parse().ok();
            columns.iter().zip(first..).all(|(name, count)| number(name) == Some(count))
        };
        let are_rows =
            is_counted(0) || is_counted(1) || names.names().zip(columns).all(is_respelled);
        let may_be_rows = (is_adjacency || bipartite == Some(false))
            && columns.iter().all(|name| names.find(name).is_none());
        if !are_rows && !may_be_rows {
            return Ok(Self::by_name(names, columns));
        }
        let clause = (!are_rows).then(|| warning(format!(
            "the columns have other names than the rows, such as {}, and are taken in the order of the rows; if they are other nodes, pass {BIPARTITE}",
            quoted(stranger)
        )));
        Ok(Self { names, of_column: (0..rows as u32).collect(), clause })
    }

    fn by_name(mut names: Interner, columns: &[String]) -> Self {
        let rows = names.len();
        let of_column = columns.iter().map(|name| names.intern(name)).collect();
        let clause = (names.len() > rows || rows > columns.len()).then(|| {
            warning("the rows and the columns have different names, and each name is a node; if the matrix should be square, the file is cut short")
        });
        Self { names, of_column, clause }
    }
}
