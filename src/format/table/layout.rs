//! What a user can say about a text table.

use super::row::Separator;

/// What the user says about how a table is written. The rest is detected.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Layout {
    /// What stands between fields.
    pub separator: Option<Separator>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// Whether every line that starts with `#` or `%` is a comment, or none is.
    pub comments: Option<bool>,
    /// Whether `1,234` is a little more than one, or else refused.
    pub decimal_comma: bool,
    /// What becomes of a row whose id is empty, or a mark such as `NA`.
    pub missing_ids: MissingIds,
    /// Whether the table is a graph, for which the command has flags of its own.
    #[doc(hidden)]
    pub is_of_edges: bool,
}

/// What becomes of a row whose id is empty, or a mark such as `NA`, `\N` or `#N/A`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum MissingIds {
    /// It is an error
    #[default]
    Error,
    /// The row is left out; the other end of an edge stays a node
    Drop,
    /// The mark is a name like any other
    Name,
}
