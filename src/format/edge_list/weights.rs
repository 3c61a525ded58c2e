//! Reads the weight of an edge: a number, or an entry of the dictionary that NetworkX writes.

use crate::format::attributes::{Weights, bad_weight, dictionary};
use crate::format::graph_options::GraphOptions;
use crate::format::table::Table;
use crate::format::typed::column::Field;
use crate::messages::quoted;
use crate::terms::WEIGHT;
use crate::{Error, Result};

/// The last column, if it holds dictionaries that have this key.
pub fn column_with_key(table: &Table, key: &str) -> Option<usize> {
    let mut entries = table.sampled(table.width - 1).filter_map(dictionary).flatten();
    entries.any(|(name, _)| name.eq_ignore_ascii_case(key)).then_some(table.width - 1)
}

/// The choice among the keys that the first rows have in the column of the weights.
pub fn sampled_keys(table: &Table, column: Option<usize>, options: &GraphOptions) -> Weights {
    let name = options.weight.clone().filter(|key| column_with_key(table, key).is_some());
    let mut keys = Weights::new(name, options);
    let fields = column.into_iter().flat_map(|column| table.sampled(column));
    fields.filter_map(dictionary).flatten().for_each(|(key, _)| _ = keys.consider(key));
    keys
}

/// The weight in a column of the current row.
pub fn read(table: &Table, column: usize, keys: &mut Weights) -> Result<f64> {
    let field = table.field(column);
    let in_row = |error: Error| table.row_error(error.to_string());
    if let Field::Text(text) = field
        && let Some(entries) = dictionary(text)
    {
        entries.for_each(|(key, value)| keys.offer(key, value));
        if let Some((former, key)) = keys.outranked.as_ref().zip(keys.name()) {
            return Err(table.row_error(format!(
                "this edge has {}, and those above were weighed by {}; name one of the two with {WEIGHT}",
                quoted(key),
                quoted(former)
            )));
        }
        return keys.take().and_then(|weight| keys.check().map(|()| weight)).map_err(in_row);
    }
    match table.number(column, field)? {
        weight if weight >= 0.0 && weight.is_finite() => Ok(weight),
        _ => Err(in_row(bad_weight(&field.text()))),
    }
}
