//! Parallel loops over fixed tasks.
//!
//! Workers take the tasks in order, as they become free, and results come back in task order, so
//! no bit depends on who ran what. Tasks are boxed, because rayon's iterators would be compiled
//! again for every value type and tile width, which takes minutes.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::Lanes;

const ROWS_PER_TASK: usize = 8192;

thread_local! {
    static IS_SERIAL: Cell<bool> = const { Cell::new(false) };
}

/// Locks a mutex, even if a panic has poisoned it. That panic is reported where it arose.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `tasks` tasks, at most `at_once` at a time. If that fills the pool, the loops within a task
/// stay on its thread, and so in its cache.
pub fn run_nested(tasks: usize, at_once: usize, work: &(dyn Fn(usize) + Sync)) {
    let fills_pool = tasks.min(at_once) >= rayon::current_num_threads();
    run(tasks, at_once, &|task| if fills_pool { serially(|| work(task)) } else { work(task) });
}

/// Runs `work` with its loops on this thread alone.
pub fn serially<R>(work: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_SERIAL.set(self.0);
        }
    }
    let _restore = Restore(IS_SERIAL.replace(true));
    work()
}

fn run(tasks: usize, at_once: usize, work: &(dyn Fn(usize) + Sync)) {
    let next = AtomicUsize::new(0);
    let worker = || {
        let claims = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        claims.take_while(|&task| task < tasks).for_each(work);
    };
    let threads = if IS_SERIAL.get() { 1 } else { rayon::current_num_threads() };
    match tasks.min(at_once).min(threads) {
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
    let (work, mut tasks) = (&work, Vec::<Task<'_, R>>::new());
    for item in items {
        let index = tasks.len();
        tasks.push(Box::new(move || work(index, item)));
    }
    run_boxed(tasks)
}

type Task<'a, R> = Box<dyn FnOnce() -> R + Send + 'a>;

/// Compiled once for each type of result, rather than for each loop.
#[inline(never)]
fn run_boxed<R: Send>(tasks: Vec<Task<'_, R>>) -> Vec<R> {
    let mut slots = Vec::with_capacity(tasks.len());
    for task in tasks {
        slots.push(Mutex::new((Some(task), None)));
    }
    run(slots.len(), usize::MAX, &|index| {
        let mut slot = lock(&slots[index]);
        slot.1 = slot.0.take().map(|task| task());
    });
    let mut results = Vec::with_capacity(slots.len());
    for slot in slots {
        results.extend(slot.into_inner().unwrap_or_else(PoisonError::into_inner).1);
    }
    results
}

/// `work(range)` for the consecutive ranges of `per_task` indices that make up `0..len`.
pub fn ranges<R: Send>(
    len: usize,
    per_task: usize,
    work: impl Fn(Range<usize>) -> R + Sync,
) -> Vec<R> {
    map((0..len).step_by(per_task), |_, first| work(first..len.min(first + per_task)))
}

/// Sets every slot to `value(its index)`.
pub fn fill<V: Send>(slots: &mut [V], per_task: usize, value: impl Fn(usize) -> V + Sync) {
    map(slots.chunks_mut(per_task), |task, slots| {
        (task * per_task..).zip(slots).for_each(|(index, slot)| *slot = value(index));
    });
}

/// `value(index)` for every index below `len`.
pub fn tabulate<V: Copy + Default + Send>(len: usize, value: impl Fn(usize) -> V + Sync) -> Vec<V> {
    let mut values = vec![V::default(); len];
    fill(&mut values, ROWS_PER_TASK, value);
    values
}

/// The largest `value(node)` over the nodes, or 0 if none is positive.
pub fn largest(nodes: usize, per_task: usize, value: impl Fn(usize) -> f64 + Sync) -> f64 {
    let of_tasks = ranges(nodes, per_task, |nodes| nodes.map(&value).fold(0.0, f64::max));
    of_tasks.into_iter().fold(0.0, f64::max)
}

/// Runs two tasks side by side.
pub fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let (mut a, mut b) = (None, None);
    run_boxed(vec![Box::new(|| a = Some(first())), Box::new(|| b = Some(second()))]);
    a.zip(b).expect("both have run")
}

/// Adds up the `N` sums that `work(index, item)` gives for each item.
pub fn sum<I: Send, const W: usize, const N: usize>(
    items: impl Iterator<Item = I>,
    work: impl Fn(usize, I) -> [[f64; W]; N] + Sync,
) -> [[f64; W]; N] {
    add_up(map(items, work))
}

#[inline(never)]
fn add_up<const W: usize, const N: usize>(sums: Vec<[[f64; W]; N]>) -> [[f64; W]; N] {
    let add = |totals: [[f64; W]; N], sums: &[[f64; W]; N]| {
        std::array::from_fn(|which| totals[which].plus(sums[which]))
    };
    sums.iter().fold([[0.0; W]; N], add)
}

/// The sums of `N` terms over the nodes, in a fixed order.
pub fn sums<const N: usize>(nodes: usize, terms: impl Fn(usize) -> [f64; N] + Sync) -> [f64; N] {
    let [totals] = add_up(ranges(nodes, ROWS_PER_TASK, |nodes| {
        [nodes.map(&terms).fold([0.0; N], Lanes::plus)]
    }));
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

/// A value that is made on first use, by work that may fail or run parallel loops.
#[derive(Debug)]
pub struct Lazy<T> {
    value: OnceLock<T>,
    making: Mutex<()>,
}

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self { value: OnceLock::new(), making: Mutex::new(()) }
    }
}

impl<T> Lazy<T> {
    /// The value, if it has been made.
    pub fn get(&self) -> Option<&T> {
        self.value.get()
    }

    /// The value, from `make` unless it has been made.
    pub fn get_or_try<E>(&self, make: impl FnOnce() -> Result<T, E>) -> Result<&T, E> {
        // A worker that waits in a parallel loop takes up other tasks, which may want this value
        // too. So only serial tasks wait for each other; others make it twice at worst.
        let _turn = (self.get().is_none() && IS_SERIAL.get()).then(|| self.making.lock());
        if self.get().is_none() {
            let _ = self.value.set(make()?);
        }
        Ok(self.get().expect("it has been set"))
    }

    /// The value, which `make` makes on first use.
    pub fn get_or(&self, make: impl FnOnce() -> T) -> &T {
        let Ok(value) = self.get_or_try(|| Ok::<_, std::convert::Infallible>(make()));
        value
    }
}

/// Cuts `values` into consecutive pieces of these lengths.
pub fn pieces<T>(
    mut values: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |len| values.split_off_mut(..len).expect("the pieces fit"))
}
