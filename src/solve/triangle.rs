//! The arcs of each row to its earlier neighbours, or those to its later ones.
//!
//! A sweep reads only one of the two, so each is stored by itself, and in the solver's precision.
//!
//! With a few columns on a mesh, finding the ends of a short row costs more than adding up its terms.
//! There the rows are *padded* to one length, for which the kernels are compiled. Each also keeps its
//! arc to the row beside it, its *link*, apart. A sweep has only just written that row and would wait
//! to read it back, so it takes the value from a register.

use super::swept::Reachable;
use crate::kernel::{Buffer, Float, Lanes, inlined};

/// The longest padded row.
pub const MOST_PADDED: usize = 4;
/// A longer row is summed in pieces, so that the rounding at a hub stays small.
const PIECE_ARCS: usize = 64;

/// Evaluates `$body` with the constant `$P` set to the length of a block's padded rows, or to 0 where
/// values of type `$Row` gain nothing from that.
macro_rules! with_padding {
    ($block:expr, [$T:ty; $W:expr], $P:ident => $body:expr) => {
        if const { size_of::<$T>() == 4 && $W <= 4 } {
            with_padding!(@among 1 2 4; $block.padded, $P => $body)
        } else {
            with_padding!(@among; 0, $P => $body)
        }
    };
    (@among $($len:literal)*; $padded:expr, $P:ident => $body:expr) => {
        match $padded {
            $($len => {
                const $P: usize = $len;
                $body
            })*
            _ => {
                const $P: usize = 0;
                $body
            }
        }
    };
}
pub(super) use with_padding;

/// Rows are counted from the first node of their block, and targets from the first that it can reach.
#[derive(Debug)]
pub struct Triangle<T> {
    /// They ascend, and none exceeds the length of `targets`. The kernel relies on that.
    starts: Buffer<u32>,
    /// Each is below `reach`, which the kernel relies on too.
    targets: Buffer<u32>,
    /// One for each target, or none if each is 1.
    weights: Buffer<T>,
    reach: usize,
}

/// A triangle as plain slices, which stay in registers. Rows of `PADDED` arcs take a faster path. A
/// `PADDED` of 0 suits any triangle, and gives the same bits.
#[derive(Clone, Copy)]
pub struct Arcs<'a, T, const PADDED: usize> {
    starts: &'a [u32],
    ends: &'a [u32],
    targets: &'a [u32],
    weights: &'a [T],
    /// The weight of each row's link. It is empty unless the rows are padded.
    links: &'a [T],
    reach: usize,
}

/// Fills the rows of a triangle in order.
pub struct TriangleWriter<'a, T> {
    starts: &'a mut [u32],
    targets: &'a mut [u32],
    weights: &'a mut [T],
    last_target: u32,
    rows: usize,
    /// The arcs so far.
    pub len: usize,
}

impl<T: Float> Triangle<T> {
    /// Empty rows, with room for fewer than 2³² arcs.
    pub fn with_room(rows: usize, arcs: usize, reach: usize, is_weighted: bool) -> Self {
        assert!(arcs < u32::MAX as usize && (reach > 0 || rows == 0));
        Self {
            starts: Buffer::zeroed(rows + 1),
            targets: Buffer::zeroed(arcs + 1),
            weights: Buffer::zeroed(if is_weighted { arcs + 1 } else { 0 }),
            reach,
        }
    }

    pub fn writer(&mut self) -> TriangleWriter<'_, T> {
        let Self { starts, targets, weights, reach } = self;
        let last_target = reach.saturating_sub(1) as u32;
        TriangleWriter { starts, targets, weights, last_target, rows: 0, len: 0 }
    }

    #[inline(always)]
    pub fn arcs<'a, const PADDED: usize>(&'a self, links: &'a [T]) -> Arcs<'a, T, PADDED> {
        assert!(PADDED == 0 || !self.weights.is_empty());
        let ends = &self.starts[1..];
        Arcs {
            starts: &self.starts[..ends.len()],
            ends,
            targets: &self.targets,
            weights: &self.weights,
            links,
            reach: self.reach,
        }
    }
}

impl<T: Float> TriangleWriter<'_, T> {
    /// Adds an arc to the current row if `is_kept`. It does not branch on that, which is hard to predict.
    #[inline(always)]
    pub fn push_if(&mut self, is_kept: bool, to: u32, weight: T) {
        self.targets[self.len] = to.min(self.last_target);
        if let Some(slot) = self.weights.get_mut(self.len) {
            *slot = weight;
        }
        self.len += usize::from(is_kept);
    }

    /// Fills the current row up to `len` arcs, with arcs of weight 0 to the row `to`. It needs room for
    /// [`MOST_PADDED`] more.
    #[inline(always)]
    pub fn pad(&mut self, len: usize, to: u32) {
        self.targets[self.len..][..MOST_PADDED].fill(to.min(self.last_target));
        self.weights[self.len..][..MOST_PADDED].fill(T::ZERO);
        self.len = self.len.max(self.starts[self.rows] as usize + len.min(MOST_PADDED));
    }

    #[inline(always)]
    pub fn end_row(&mut self) {
        self.rows += 1;
        self.starts[self.rows] = self.len as u32;
    }
}

/// Any rows that are left stay empty, so that the starts ascend.
impl<T> Drop for TriangleWriter<'_, T> {
    fn drop(&mut self) {
        let end = self.starts[self.rows];
        self.starts[self.rows..].fill(end);
    }
}

impl<'a, T: Float, const PADDED: usize> Arcs<'a, T, PADDED> {
    /// Checks once, before a loop over so many rows, what each row would otherwise check again.
    #[inline(always)]
    pub fn checked_for<R: Copy>(self, rows: usize, x: Reachable<'_, R>) -> Self {
        assert!(x.len() >= self.reach);
        let links = if PADDED > 0 { &self.links[..rows] } else { self.links };
        Self { starts: &self.starts[..rows], ends: &self.ends[..rows], links, ..self }
    }

    /// The targets of a row without its link, and their weights unless each is 1.
    #[inline(always)]
    fn row(self, row: usize) -> (&'a [u32], Option<&'a [T]>) {
        let start = self.starts[row];
        let arcs = start as usize..start as usize + self.ends[row].wrapping_sub(start) as usize;
        let is_weighted = PADDED > 0 || !self.weights.is_empty();
        // SAFETY: the writer's starts ascend within the targets, and any weights are as many as those.
        unsafe {
            let weights =
                if is_weighted { Some(self.weights.get_unchecked(arcs.clone())) } else { None };
            (self.targets.get_unchecked(arcs), weights)
        }
    }

    /// The weight of a row's link, if links are kept apart.
    #[inline(always)]
    pub fn link(self, row: usize) -> Option<T> {
        if PADDED > 0 { Some(self.links[row]) } else { self.links.get(row).copied() }
    }

    /// One row of a triangular solve: `own` + `inverse` · Σ w · x[target]. The sweep has just written
    /// `previous` to the row that the link leads to.
    #[inline(always)]
    pub fn substitute<const W: usize>(
        self,
        row: usize,
        right: [T; W],
        inverse: T,
        x: Reachable<'_, [T; W]>,
        previous: [T; W],
    ) -> [T; W] {
        let sum = self.sum_without_link(row, [T::ZERO; W], x, std::convert::identity);
        let solved = right.plus(sum.scaled(inverse));
        match self.link(row) {
            Some(link) => solved.plus(previous.scaled(link * inverse)),
            None => solved,
        }
    }

    /// `first` + Σ w · `term(x[target])` over a row, whose link leads to the values `beside`.
    #[inline(always)]
    pub fn sum<const W: usize>(
        self,
        row: usize,
        first: [T; W],
        x: Reachable<'_, [T; W]>,
        beside: &[T; W],
        term: impl Fn([T; W]) -> [T; W] + Copy,
    ) -> [T; W] {
        let sum = self.sum_without_link(row, first, x, term);
        match self.link(row) {
            Some(link) => sum.plus(term(*beside).scaled(link)),
            None => sum,
        }
    }

    #[inline(always)]
    fn sum_without_link<const W: usize>(
        self,
        row: usize,
        first: [T; W],
        x: Reachable<'_, [T; W]>,
        term: impl Fn([T; W]) -> [T; W],
    ) -> [T; W] {
        assert!(x.len() >= self.reach);
        let value = inlined(
            #[inline(always)]
            // SAFETY: every target was clamped to the reach when it was stored, and x covers that.
            |to: u32| term(unsafe { x.get(to as usize) }),
        );
        let (targets, weights) = self.row(row);
        let Some(weights) = weights else {
            return add_terms(
                first,
                targets,
                targets,
                #[inline(always)]
                |to, _| value(to),
            );
        };
        let term = inlined(
            #[inline(always)]
            |to: u32, weight: T| value(to).scaled(weight),
        );
        if PADDED > 0 && targets.len() == PADDED {
            return add_terms(first, &targets[..PADDED], &weights[..PADDED], term);
        }
        if PADDED > 0 {
            rarely();
        }
        add_terms(first, targets, weights, term)
    }

    /// Σ w · x[target] and Σ w over a row, in `f64`. Its link leads to the value `beside`.
    #[inline(always)]
    pub fn widened_sum(self, row: usize, x: Reachable<'_, f64>, beside: f64) -> [f64; 2] {
        assert!(x.len() >= self.reach);
        let (mut sum, mut total) = (0.0, 0.0);
        self.for_each(row, |to, weight| {
            // SAFETY: every target was clamped to the reach when it was stored, and x covers that.
            sum += weight.widen() * unsafe { x.get(to) };
            total += weight.widen();
        });
        let link = self.link(row).map_or(0.0, T::widen);
        [sum + link * beside, total + link]
    }

    /// The sum of a row's weights.
    #[inline(always)]
    pub fn weight(self, row: usize) -> f64 {
        let mut sum = self.link(row).map_or(0.0, T::widen);
        self.for_each(row, |_, weight| sum += weight.widen());
        sum
    }

    /// Calls `visit` with the target and the weight of each arc of a row, but for its link.
    #[inline(always)]
    pub fn for_each(self, row: usize, mut visit: impl FnMut(usize, T)) {
        let (targets, weights) = self.row(row);
        let mut arc = 0;
        if PADDED > 0 && targets.len() >= PADDED {
            while let Some(weights) = weights
                && arc < PADDED
            {
                visit(targets[arc] as usize, weights[arc]);
                arc += 1;
            }
        }
        while arc < targets.len() {
            if PADDED > 0 {
                rarely();
            }
            visit(targets[arc] as usize, weights.map_or(T::narrow(1.0), |weights| weights[arc]));
            arc += 1;
        }
    }
}

/// Tells the compiler to keep a path out of the way.
#[cold]
#[inline(always)]
fn rarely() {}

/// `sum` + Σ `term(target, weight)`. The terms go four at a time, so that their additions overlap.
#[inline(always)]
fn add_terms<T: Float, V: Copy, const W: usize>(
    mut sum: [T; W],
    targets: &[u32],
    weights: &[V],
    term: impl Fn(u32, V) -> [T; W],
) -> [T; W] {
    let (mut targets, mut weights) = (targets, &weights[..targets.len()]);
    let four = inlined(
        #[inline(always)]
        |[a, b, c, d]: [u32; 4], [s, t, u, v]: [V; 4]| {
            term(a, s).plus(term(b, t)).plus(term(c, u).plus(term(d, v)))
        },
    );
    while targets.len() > PIECE_ARCS {
        // The compiler must not know the length, or it would write out every term.
        let (len, mut piece) = (std::hint::black_box(PIECE_ARCS), [T::ZERO; W]);
        for (&near, &each) in targets[..len].as_chunks().0.iter().zip(weights.as_chunks().0) {
            piece = piece.plus(four(near, each));
        }
        (sum, targets, weights) = (sum.plus(piece), &targets[len..], &weights[len..]);
    }
    while let (Some(&near), Some(&each)) = (targets.first_chunk(), weights.first_chunk()) {
        sum = sum.plus(four(near, each));
        (targets, weights) = (&targets[4..], &weights[4..]);
    }
    // These are written out, since the compiler would unroll a loop far beyond three terms.
    if let (&[a, ..], &[s, ..]) = (targets, weights) {
        sum = sum.plus(term(a, s));
        if let (&[_, b, ..], &[_, t, ..]) = (targets, weights) {
            sum = sum.plus(term(b, t));
            if let (&[_, _, c, ..], &[_, _, u, ..]) = (targets, weights) {
                sum = sum.plus(term(c, u));
            }
        }
    }
    sum
}
