//! Reads a class off a row of scores, which may come a few columns at a time.

/// The class that leads in one node's scores, among those seen so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Argmax {
    /// The first class with the top score.
    pub class: u32,
    /// The top score, or zero.
    pub top: f64,
    second: f64,
    /// The sum of the positive scores.
    total: f64,
}

impl Argmax {
    pub fn of(row: &[f64]) -> Self {
        Self::default().with(0, row)
    }

    /// Takes in further scores, of which the first is that of class `first`.
    pub fn with(self, first: usize, scores: &[f64]) -> Self {
        let Self { mut class, mut top, mut second, mut total } = self;
        for (&score, index) in scores.iter().zip(first as u32..) {
            total += score.max(0.0);
            second = score.min(top).max(second);
            class = if score > top { index } else { class };
            top = score.max(top);
        }
        Self { class, top, second, total }
    }

    /// The lead of the top score over the next, and over zero.
    pub fn margin(self) -> f64 {
        self.top - self.second
    }

    /// The top score's share of the positive ones.
    pub fn confidence(self) -> f64 {
        if self.top > 0.0 { self.top / self.total } else { 0.0 }
    }
}
