//! Turns a column of a table into the covariates of a model: its numbers, or an indicator for each level.

use std::collections::HashSet;

use ndarray::{Array1, Array2};

use super::classes::Classes;
use super::table_options::TableOptions;
use crate::format::table::kind::is_amount;
use crate::format::table::marks::NameKind;
use crate::format::table::{GapMarks, Kind, Table};
use crate::format::typed::column::ColumnType;
use crate::graph::ids::Interner;
use crate::messages::{counted, quoted};
use crate::system::memory::require_room;
use crate::{Error, Result};

/// A text column with more names than this is more likely an id than a category.
const MOST_LEVELS: usize = 200;
const FEW_LEVELS: usize = 8;

/// A column that is being read.
pub struct Covariate {
    pub column: usize,
    name: String,
    /// Its distinct texts, if it is a category.
    levels: Option<Interner>,
    /// For each row a number, or the position of its text.
    values: Vec<f64>,
}

/// The covariates of a model, with one row for each row of their table.
#[derive(Default)]
pub struct Design {
    pub names: Vec<String>,
    /// For each indicator, the level that it is compared with.
    pub references: Vec<Option<String>>,
    pub matrix: Array2<f64>,
}

impl Covariate {
    pub fn new(table: &Table, column: usize) -> Self {
        let name = match table.header {
            Some(_) => table.name_of(column).into(),
            None => (column + 1).to_string(),
        };
        let levels = holds_levels(table, column).then(Interner::default);
        Self { column, name, levels, values: Vec::new() }
    }

    /// Takes the field of the current row.
    pub fn read(&mut self, table: &Table) -> Result<()> {
        self.values.push(match &mut self.levels {
            Some(levels) => levels.intern(&table.text(self.column)?).into(),
            None => table.number_or_gap(self.column)?,
        });
        Ok(())
    }

    /// Adds a column for each level but the first in sorted order, which the others are compared with.
    fn add_indicators(
        &self,
        design: &mut Design,
        texts: &Interner,
        options: &TableOptions,
        clauses: &mut Vec<String>,
    ) -> Result<()> {
        let (texts, given) = (Vec::from_iter(texts.names()), GapMarks::of(&options.gap_marks));
        let mut tallies = Vec::from_iter(texts.iter().map(|text| (&**text, 0)));
        self.values.iter().for_each(|&text| tallies[text as usize].1 += 1);
        let is_missing = |text: &str| {
            NameKind::Text.is_missing(text.trim())
                || matches!(text, "?" | ".")
                || given.has_text(text)
                || given.far_among(text.parse().into_iter()).iter().any(|&mark| mark < 0.0)
        };
        let is_mark = Vec::from_iter(texts.iter().map(|text| is_missing(text)));
        let levels =
            Classes::merged(&tallies, &is_mark, options.keeps_case).map_err(Error::invalid)?;
        let count = levels.named_by.len();
        if !(2..=MOST_LEVELS.min(self.values.len() - 1)).contains(&count) {
            return Err(Error::invalid(format!(
                "the covariate {} is text with {}, and a category needs from 2 to {MOST_LEVELS} that repeat; leave it out",
                quoted(&self.name),
                counted(count, "different value")
            )));
        }
        // The indicators are copied on their way to the model.
        let bytes = 3 * 8 * (self.values.len() * count) as u64;
        require_room(options.memory, bytes, &format!("the covariate {}", quoted(&self.name)))?;
        clauses.extend(levels.clauses);
        let reference = &texts[levels.named_by[0]];
        for (level, &text) in (1..).zip(&levels.named_by[1..]) {
            let indicator = |&of_row: &f64| {
                levels.of_label[of_row as usize].map_or(f64::NAN, |found| f64::from(found == level))
            };
            let name = format!("{}={}", self.name, texts[text]);
            design.push(name, Some(reference.to_string()), self.values.iter().map(indicator));
        }
        Ok(())
    }
}

impl Design {
    /// The covariates of these columns, side by side. `clauses` tells what was taken for missing or the same.
    pub fn of(
        covariates: Vec<Covariate>,
        options: &TableOptions,
        clauses: &mut Vec<String>,
    ) -> Result<Self> {
        let rows = covariates.first().map_or(0, |first| first.values.len());
        let mut design = Self { matrix: Array2::zeros((rows, 0)), ..Self::default() };
        for covariate in covariates {
            if let Some(texts) = &covariate.levels {
                covariate.add_indicators(&mut design, texts, options, clauses)?;
                continue;
            }
            let values = covariate.values.into_iter();
            let marks = GapMarks::of(&options.gap_marks).far_among(values.clone());
            clauses.extend(marks.first().map(|&mark| super::survey::mark_clause(mark)));
            let unmarked = |value| if marks.contains(&value) { f64::NAN } else { value };
            design.push(covariate.name, None, values.map(unmarked));
        }
        Ok(design)
    }

    fn push(&mut self, name: String, reference: Option<String>, values: impl Iterator<Item = f64>) {
        self.names.push(name);
        self.references.push(reference);
        self.matrix.push_column(Array1::from_iter(values).view()).expect("a value a row");
    }
}

/// A few words among numbers are mistakes, and reading them as numbers names their lines. But among a handful
/// of values, such as 0, 1 and 2+, a word that repeats is a level.
fn holds_levels(table: &Table, column: usize) -> bool {
    let filled = table.filled(column).count();
    let distinct = HashSet::<&str>::from_iter(table.filled(column)).len();
    let is_word = |field: &&str| !is_amount(field) || field.starts_with(['<', '>']);
    let words = table.filled(column).filter(is_word).count();
    match table.kind(column) {
        // Digits that are text by their type are codes, unless only a mark for a gap has made them text.
        Kind::Integers => {
            table.column_type(column) == Some(&ColumnType::Text)
                && filled == table.sampled(column).count()
        }
        Kind::Mixed => 2 * words > filled || (words > 2 && distinct <= FEW_LEVELS),
        kind => !kind.may_be_values(),
    }
}
