//! Reads a class off a row of scores, which may come a few columns at a time.

use crate::kernel::Float;

/// The class that leads in one node's scores, among those seen so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Argmax<T = f64> {
    /// The first class with the top score.
    pub class: u32,
    /// The top score, or zero.
    pub top: T,
    second: T,
    /// The sum of the positive scores.
    total: T,
}

impl<T: Float> Argmax<T> {
    pub fn of(row: &[T]) -> Self {
        Self::default().with(0, row)
    }

    /// Takes in further scores, of which the first is that of class `first`.
    pub fn with(self, first: usize, scores: &[T]) -> Self {
        let Self { mut class, mut top, mut second, mut total } = self;
        let larger = |a: T, b: T| if a > b { a } else { b };
        for (&score, index) in scores.iter().zip(first as u32..) {
            total += larger(score, T::ZERO);
            second = larger(if score > top { top } else { score }, second);
            class = if score > top { index } else { class };
            top = larger(score, top);
        }
        Self { class, top, second, total }
    }

    pub fn widened(self) -> Argmax {
        let [top, second, total] = [self.top, self.second, self.total].map(T::widen);
        Argmax { class: self.class, top, second, total }
    }

    /// Whether any score is positive.
    pub fn has_class(self) -> bool {
        self.top > T::ZERO
    }

    /// The lead of the top score over the next, and over zero.
    pub fn margin(self) -> T {
        self.top - self.second
    }

    /// The top score's share of the positive ones.
    pub fn confidence(self) -> f64 {
        if self.has_class() { self.top.widen() / self.total.widen() } else { 0.0 }
    }
}
