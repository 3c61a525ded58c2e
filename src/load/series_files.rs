//! Joins the signals of several files, such as one for each day, into one series.

use super::signals::{Signals, Values, default_names};
use crate::format::messages::quoted;
use crate::{Error, Result};

impl Signals {
    /// The columns of all these signals, side by side and in the form of the first. Signals whose names are
    /// times are put in their order, and any others stay as they are given.
    pub fn concatenate(mut files: Vec<Self>) -> Result<Self> {
        if files.len() <= 1 {
            return files.pop().ok_or_else(|| Error::invalid("there are no signals; give a file"));
        }
        let form = |file: &Self| (file.long.is_some(), file.is_transposed);
        if let Some(other) = files.iter().find(|file| form(file) != form(&files[0])) {
            return Err(other.error(format!(
                "its rows and columns mean something else than those of {}; give files of one form",
                files[0].path.display()
            )));
        }
        // Numbers may count afresh in each file, so only dates and long tables tell the order.
        let is_dated = |file: &Self| {
            file.times().is_some() && (file.long.is_some() || file.names[0].parse::<f64>().is_err())
        };
        if files.iter().all(is_dated) {
            let ends = |file: &Self| {
                file.times().map_or([0.0; 2], |times| [times[0], times[times.len() - 1]])
            };
            files.sort_by(|a, b| ends(a)[0].total_cmp(&ends(b)[0]));
            if let Some([before, after]) =
                files.windows(2).find(|pair| ends(&pair[0])[1] >= ends(&pair[1])[0])
            {
                return Err(after.error(format!(
                    "it begins at {}, and {} goes on until {}; give files that do not overlap",
                    quoted(&after.names[0]),
                    before.path.display(),
                    quoted(&before.names[before.names.len() - 1])
                )));
            }
        }
        let mut names = Vec::from_iter(files.iter().flat_map(|file| file.names.clone()));
        let distinct = names.iter().collect::<std::collections::HashSet<_>>().len();
        if distinct < names.len() || !files.iter().all(|file| file.has_names) {
            names = default_names(names.len());
        }
        let first = &files[0];
        let mut joined = Self::new(&first.path, names, Values::Files(Vec::new()), None);
        (joined.id_name, joined.name_type) = (first.id_name.clone(), first.name_type.clone());
        (joined.is_transposed, joined.has_names) = (first.is_transposed, first.has_names);
        (joined.has_ids, joined.long, joined.absent) =
            (first.has_ids, first.long.clone(), first.absent);
        joined.values = Values::Files(files);
        Ok(joined)
    }
}
