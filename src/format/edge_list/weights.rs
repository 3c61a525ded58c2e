//! Reads the weight of an edge: a number, or an entry of the dictionary that NetworkX writes.

use crate::Result;
use crate::format::attributes::{self, Wanted, dictionary};
use crate::format::graph_options::GraphOptions;
use crate::format::table::Table;
use crate::format::typed::column::Field;
use crate::messages::{listed, notice, quoted};
use crate::terms::{WEIGHT, WEIGHT_NONE};

pub struct WeightReader {
    column: usize,
    wanted: Wanted,
    /// The key that gives the weights, with its rank, once a dictionary has had one.
    key: Option<(usize, String)>,
    /// The other keys in the first rows.
    ignored: Option<Vec<String>>,
}

/// The last column, if it holds dictionaries that have this key.
pub fn column_with_key(table: &Table, key: &str) -> Option<usize> {
    let mut entries = table.sampled(table.width - 1).filter_map(dictionary).flatten();
    entries.any(|(name, _)| name.eq_ignore_ascii_case(key)).then_some(table.width - 1)
}

impl WeightReader {
    pub fn of(table: &Table, column: usize, options: &GraphOptions) -> Self {
        let name = options.weight.clone().filter(|key| column_with_key(table, key).is_some());
        let wanted = Wanted { name, ..Wanted::of(options) };
        let mut dictionaries = table.sampled(column).filter_map(dictionary).peekable();
        let has_any = dictionaries.peek().is_some();
        let mut keys = Vec::from_iter(dictionaries.flatten().map(|entry| entry.0.to_owned()));
        keys.sort_unstable();
        keys.dedup();
        let key = keys.iter().filter_map(|key| Some((wanted.rank(key)?, key.clone()))).min();
        Self { column, wanted, key, ignored: has_any.then_some(keys) }
    }

    pub fn read(&mut self, table: &Table) -> Result<f64> {
        let mut field = table.field(self.column);
        if let Field::Text(text) = field
            && let Some(entries) = dictionary(text)
        {
            let Some(value) = self.entry(entries, table)? else { return Ok(1.0) };
            field = attributes::number(value).map_or(Field::Text(value), Field::Real);
        }
        match table.number(self.column, field)? {
            weight if weight >= 0.0 && weight.is_finite() => Ok(weight),
            _ => Err(table.row_error(format!(
                "the weight {} is negative or not finite; mend it, or ignore all weights with {WEIGHT_NONE}",
                quoted(&field.text())
            ))),
        }
    }

    /// The value under the one key that gives the weights in the whole file.
    fn entry<'a>(
        &mut self,
        entries: impl Iterator<Item = (&'a str, &'a str)>,
        table: &Table,
    ) -> Result<Option<&'a str>> {
        let ranked = entries.filter_map(|(key, value)| Some((self.wanted.rank(key)?, key, value)));
        let Some((rank, key, value)) = ranked.min() else { return Ok(None) };
        match self.key.get_or_insert_with(|| (rank, key.into())) {
            (chosen, other) if rank < *chosen => Err(table.row_error(format!(
                "this edge has {}, and those above were weighed by {}; name one of the two with {WEIGHT}",
                quoted(key),
                quoted(other)
            ))),
            (_, chosen) => Ok(key.eq_ignore_ascii_case(chosen).then_some(value)),
        }
    }

    /// How the weights were found, if they are in dictionaries.
    pub fn describe_keys(&self) -> Option<String> {
        let others = self.ignored.as_ref()?;
        Some(match &self.key {
            Some((_, key)) => format!("weights from the key {}", quoted(key)),
            None if others.is_empty() => "no weights".into(),
            None => notice(format!("no weights, and {} ignored (see {WEIGHT})", listed(others))),
        })
    }
}
