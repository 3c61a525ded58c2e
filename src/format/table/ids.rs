//! Reads the ids of a table's rows. Every kind of table does so here, so all have the same marks.

use std::borrow::Cow;

use super::Table;
use super::layout::MissingIds;
use super::marks::{NameKind, totals_clause};
use crate::Result;
use crate::messages::{counted, quoted, warning};
use crate::terms::{MISSING_IDS_DROP, MISSING_IDS_NAME};

/// The ids in some columns of a table, and the rows that have been left out.
pub struct IdReader {
    pub kind: NameKind,
    missing: u64,
    /// The clause about the first row of totals.
    total: Option<String>,
    has_name_na: bool,
}

impl IdReader {
    pub fn of(table: &Table, columns: &[usize]) -> Self {
        let kind = NameKind::of(columns.iter().flat_map(|&column| table.sampled(column)));
        Self { kind, missing: 0, total: None, has_name_na: false }
    }

    /// The id in a column of the current row, or none if it is missing and that is allowed.
    #[inline]
    pub fn read<'a>(&mut self, table: &'a Table, column: usize) -> Result<Option<Cow<'a, str>>> {
        let id = table.text(column)?;
        let marks_are_names = table.missing_ids == MissingIds::Name && !id.is_empty();
        if marks_are_names || !self.kind.is_missing(&id) {
            self.has_name_na |= !marks_are_names && id == "NA";
            return Ok(Some(self.kind.spelled(id)));
        } else if table.missing_ids == MissingIds::Drop {
            self.missing += 1;
            return Ok(None);
        }
        let remedy = format!("pass {MISSING_IDS_DROP} to leave such rows out");
        let problem = match &*id {
            "" => format!("is empty; {remedy}"),
            mark => format!(
                "has {}, which marks a missing id; {remedy}, or {MISSING_IDS_NAME} if it is a real name",
                quoted(mark)
            ),
        };
        Err(table.field_error(column, &problem))
    }

    /// Notes that a row of totals has been left out.
    pub fn skip_total(&mut self, word: &str) {
        self.total.get_or_insert_with(|| totals_clause(word));
    }

    /// What was left out, and what may have been misread.
    pub fn clauses(&self) -> impl Iterator<Item = String> {
        let missing =
            (self.missing > 0).then(|| format!("{} left out", counted(self.missing, "missing id")));
        let name = "'NA' is taken for a name, since the other ids are short codes";
        [missing.map(warning), self.total.clone(), self.has_name_na.then(|| warning(name))]
            .into_iter()
            .flatten()
    }
}
