//! Parallel loops over fixed tasks.
//!
//! Workers take the tasks in order, as they become free, and results come back in task order, so
//! no bit depends on who ran what. Only `run` touches rayon: its iterators would be compiled
//! again for every value type and tile width, which takes minutes.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use super::Lanes;

fn run(tasks: usize, work: &(dyn Fn(usize) + Sync)) {
    let next = AtomicUsize::new(0);
    let worker = || {
        let claims = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        claims.take_while(|&task| task < tasks).for_each(work);
    };
    match tasks.min(rayon::current_num_threads()) {
        0 | 1 => worker(),
        workers => rayon::scope(|scope| {
            (1..workers).for_each(|_| scope.spawn(|_| worker()));
            worker();
        }),
    }
}

/// `work(index, item)` for every item.
pub fn map<I: Send, R: Send>(
    items: impl Iterator<Item = I>,
    work: impl Fn(usize, I) -> R + Sync,
) -> Vec<R> {
    let mut slots = Vec::new();
    for item in items {
        slots.push(Mutex::new((Some(item), None)));
    }
    run(slots.len(), &|index| {
        let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        slot.1 = slot.0.take().map(|item| work(index, item));
    });
    let mut results = Vec::with_capacity(slots.len());
    for slot in slots {
        results.extend(slot.into_inner().unwrap_or_else(PoisonError::into_inner).1);
    }
    results
}

/// Adds up the `N` sums that `work(index, item)` gives for each item.
pub fn sum<I: Send, const W: usize, const N: usize>(
    items: impl Iterator<Item = I>,
    work: impl Fn(usize, I) -> [[f64; W]; N] + Sync,
) -> [[f64; W]; N] {
    let mut totals = [[0.0; W]; N];
    for sums in map(items, work) {
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total = total.plus(sum);
        }
    }
    totals
}

/// The first item of every iterator, then the second of every one, and so on.
pub fn abreast<I: Iterator>(
    iterators: impl Iterator<Item = I>,
) -> impl Iterator<Item = Vec<I::Item>> {
    let mut iterators: Vec<_> = iterators.collect();
    std::iter::from_fn(move || {
        let items: Vec<_> = iterators.iter_mut().filter_map(Iterator::next).collect();
        (!items.is_empty()).then_some(items)
    })
}
