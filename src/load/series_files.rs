//! Joins the signals of several files, such as one for each day, into one series.

use super::signals::{Signals, Values, default_names};
use crate::messages::quoted;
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
        let files = in_order_of_time(files)?;
        let mut names = Vec::from_iter(files.iter().flat_map(|file| file.names.clone()));
        let distinct = names.iter().collect::<std::collections::HashSet<_>>().len();
        if distinct < names.len() || !files.iter().all(|file| file.has_names) {
            names = default_names(names.len());
        }
        let first = &files[0];
        let joined = Self {
            id_name: first.id_name.clone(),
            name_type: first.name_type.clone(),
            is_transposed: first.is_transposed,
            has_names: first.has_names,
            has_ids: first.has_ids,
            long: first.long.clone(),
            calendar: first.calendar.clone(),
            absent: first.absent,
            path: first.path.clone(),
            ..Self::default()
        };
        Ok(Self { names, values: Values::Files(files), ..joined })
    }
}

/// Puts files in the order of their times. Numbers may count afresh in each file, so they tell the order only
/// where they do not overlap. The names are read together, since one day alone may not show its form.
fn in_order_of_time(mut files: Vec<Signals>) -> Result<Vec<Signals>> {
    let (calendar, is_long) = (&files[0].calendar, files[0].long.is_some());
    let names = Vec::from_iter(files.iter().flat_map(|file| file.names.clone()));
    let timeline = match calendar.timeline(&names) {
        _ if !files.iter().all(|file| file.has_names) => return Ok(files),
        Ok(Some(line)) if line.are_dates || calendar.is_series || is_long => line,
        Err(bad) if calendar.is_series => {
            let mut owners =
                files.iter().flat_map(|file| std::iter::repeat_n(file, file.names.len()));
            return Err(owners.nth(bad.place).unwrap_or(&files[0]).error(bad.message));
        }
        _ => return Ok(files),
    };
    let mut times = timeline.times.into_iter();
    let span = |file: &Signals| {
        let times = Vec::from_iter(times.by_ref().take(file.names.len()));
        (times[0], times[times.len() - 1])
    };
    let spans = Vec::from_iter(files.iter().map(span));
    let mut order = Vec::from_iter(0..files.len());
    order.sort_by(|&a, &b| spans[a].0.total_cmp(&spans[b].0));
    let Some(pair) = order.windows(2).find(|pair| spans[pair[0]].1 >= spans[pair[1]].0) else {
        return Ok(order.iter().map(|&place| std::mem::take(&mut files[place])).collect());
    };
    if !timeline.are_dates && !is_long && spans[pair[0]].0 == spans[pair[1]].0 {
        return Ok(files);
    }
    let (before, after) = (&files[pair[0]], &files[pair[1]]);
    Err(after.error(format!(
        "it begins at {}, and {} goes on until {}; give files that do not overlap",
        quoted(&after.names[0]),
        before.path.display(),
        quoted(&before.names[before.names.len() - 1])
    )))
}
