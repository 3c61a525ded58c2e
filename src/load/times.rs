//! The times that the names of columns stand for.

use crate::format::typed::time::Time;

/// Seconds for a date or a time, or else the number as it is.
pub fn instant(text: &str) -> Option<f64> {
    let month = || Time::parse(&format!("{text}-01"));
    let dated =
        Time::parse(text).or_else(month).or_else(|| Time::parse(&text.replacen('/', "-", 2)));
    dated
        .map(|time| time.nanoseconds as f64 / 1e9)
        .or_else(|| text.parse().ok().filter(|own: &f64| own.is_finite()))
}

/// The time of every name, if each is one.
pub fn times_of(names: &[String]) -> Option<Vec<f64>> {
    names.iter().map(|name| instant(name)).collect()
}
