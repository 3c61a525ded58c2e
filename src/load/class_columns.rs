//! Matches the columns of a model's predictions to the classes.

use super::classes::spelling_key;
use crate::messages::{counted, listed};

/// The column of each class: by name, or in their order if the columns have no names or are merely numbered.
/// The names may share a prefix, as `prob_cat` and `prob_dog` do. A single column is that of the second of two classes.
pub fn class_columns(
    names: Option<&[String]>,
    count: usize,
    classes: &[String],
) -> Result<Vec<usize>, String> {
    let key = |name: &str| spelling_key(name, false);
    let first = names.and_then(<[String]>::first).map_or("", String::as_str);
    let prefixes = || first.char_indices().map(|(end, _)| &first[..end]);
    let columns_of = |wanted: &[String], prefix: &str| -> Option<Vec<usize>> {
        let rests =
            names?.iter().map(|name| name.strip_prefix(prefix)).collect::<Option<Vec<_>>>()?;
        let column_of = |class: &String| {
            let exact = rests.iter().position(|rest| rest == class);
            exact.or_else(|| rests.iter().position(|rest| key(rest) == key(class)))
        };
        wanted.iter().map(column_of).collect()
    };
    let named = |wanted: &[String]| prefixes().find_map(|prefix| columns_of(wanted, prefix));
    let numbered =
        |from: usize| named(&Vec::from_iter((from..from + count).map(|place| place.to_string())));
    let found = match names {
        _ if count == 1 && classes.len() == 2 && named(&classes[..1]).is_none() => Some(vec![0]),
        _ if count != classes.len() => None,
        None => Some(Vec::from_iter(0..count)),
        Some(_) => named(classes).or_else(|| numbered(0)).or_else(|| numbered(1)),
    };
    found.ok_or_else(|| {
        let is_pair = |name: &String, class: &String| name.ends_with(class.as_str());
        let mut names = names.unwrap_or_default().to_vec();
        let mut classes = classes.to_vec();
        // Only the first few are listed, so those without a partner lead.
        names.sort_by_key(|name| classes.iter().any(|class| is_pair(name, class)));
        classes.sort_by_key(|class| names.iter().any(|name| is_pair(name, class)));
        let names = (!names.is_empty()).then(|| format!(" ({})", listed(&names)));
        format!(
            "the predictions have {}{}, and the labels {} ({}); give one column for each class, under its name",
            counted(count, "column"),
            names.unwrap_or_default(),
            counted(classes.len(), "class"),
            listed(&classes)
        )
    })
}
