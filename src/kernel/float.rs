//! The two value types, and arithmetic on a row of them.

use std::any::Any;
use std::fmt::Debug;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

use bytemuck::{Pod, cast};
use ndarray::{ArrayView2, ArrayViewMut2};
use wide::f32x4;

use super::Isa;

/// One of two things, for `f32` or for `f64`. It keeps the solver from being compiled for both.
#[derive(Clone, Copy, Debug)]
pub enum ByPrecision<S, D> {
    /// For `f32`.
    Single(S),
    /// For `f64`.
    Double(D),
}

/// Picks, of what is kept for `f32` and what for `f64`, the one that generic code asks for by its type.
pub fn in_precision<'a, V: Any>(single: &'a dyn Any, double: &'a dyn Any) -> &'a V {
    single.downcast_ref().or(double.downcast_ref()).expect("a float is an f32 or an f64")
}

/// Columns to read.
pub type Columns<'a> = ByPrecision<ArrayView2<'a, f32>, ArrayView2<'a, f64>>;
/// Columns to write.
pub type ColumnsMut<'a> = ByPrecision<ArrayViewMut2<'a, f32>, ArrayViewMut2<'a, f64>>;
/// The values of a tile, row after row.
pub type TileValues<'a> = ByPrecision<&'a [f32], &'a [f64]>;

/// `f32` or `f64`, as the kernels see them.
pub trait Float:
    Pod
    + Debug
    + Default
    + PartialOrd
    + Send
    + Sync
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + SubAssign
{
    /// Zero.
    const ZERO: Self;
    /// The distance from 1 to the next value.
    const ROUNDING: f64;
    /// The type's name in Rust and in reports.
    const NAME: &'static str;

    /// The nearest value to `value`.
    fn narrow(value: f64) -> Self;
    /// The same value as an `f64`.
    fn widen(self) -> f64;
    /// The absolute value.
    fn magnitude(self) -> Self;
    /// A matrix of this type, as one of either.
    fn columns(view: ArrayView2<'_, Self>) -> Columns<'_>;
    /// A matrix of this type to write to, as one of either.
    fn columns_mut(view: ArrayViewMut2<'_, Self>) -> ColumnsMut<'_>;
    /// A tile's values of this type, as those of either.
    fn tile(values: &[Self]) -> TileValues<'_>;
}

macro_rules! float {
    ($type:ident, $precision:ident) => {
        impl Float for $type {
            const ZERO: Self = 0.0;
            const ROUNDING: f64 = $type::EPSILON as f64;
            const NAME: &'static str = stringify!($type);

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn widen(self) -> f64 {
                self as f64
            }

            #[inline(always)]
            fn magnitude(self) -> Self {
                self.abs()
            }

            fn columns(view: ArrayView2<'_, Self>) -> Columns<'_> {
                Columns::$precision(view)
            }

            fn columns_mut(view: ArrayViewMut2<'_, Self>) -> ColumnsMut<'_> {
                ColumnsMut::$precision(view)
            }

            fn tile(values: &[Self]) -> TileValues<'_> {
                TileValues::$precision(values)
            }
        }
    };
}
float!(f32, Single);
float!(f64, Double);

/// Builds a row lane by lane. Unlike `array::from_fn` it always inlines, so the compiler turns it
/// into vector instructions of the calling kernel's instruction set.
#[inline(always)]
pub fn lanes<T: Copy + Default, const W: usize>(mut lane: impl FnMut(usize) -> T) -> [T; W] {
    // Thousands of these are inlined, and an iterator in each would lengthen the build.
    let (mut row, mut index) = ([T::default(); W], 0);
    while index < W {
        row[index] = lane(index);
        index += 1;
    }
    row
}

/// Lane-wise arithmetic. Nothing is fused or reordered, so every instruction set gives the same
/// bits, and a column's result does not depend on the columns beside it.
pub trait Lanes<T: Float, const W: usize>: Copy {
    /// `self + other`
    fn plus(self, other: Self) -> Self;
    /// `self − other`
    fn minus(self, other: Self) -> Self;
    /// `self · other`
    fn times(self, other: Self) -> Self;
    /// `self · factor`
    fn scaled(self, factor: T) -> Self;
    /// `|self|`
    fn magnitudes(self) -> Self;
    /// The larger of the two in each lane. A NaN in `other` is passed over.
    fn larger(self, other: Self) -> Self;
    /// The same values in `f64`.
    fn widened(self) -> [f64; W];
    /// The nearest values of type `U`.
    fn rounded<U: Float>(self) -> [U; W];
}

/// Applies an operator to each lane of two rows. Four `f32` values go as one vector, since the compiler
/// would otherwise shuffle the lanes of several such rows together.
macro_rules! lane_by_lane {
    ($a:ident $operator:tt $b:ident) => {
        if const { size_of::<T>() == 4 && W == 4 } {
            cast(cast::<_, f32x4>($a) $operator cast::<_, f32x4>($b))
        } else {
            lanes(|c| $a[c] $operator $b[c])
        }
    };
}

impl<T: Float, const W: usize> Lanes<T, W> for [T; W] {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        lane_by_lane!(self + other)
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        lane_by_lane!(self - other)
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        lane_by_lane!(self * other)
    }

    #[inline(always)]
    fn scaled(self, factor: T) -> Self {
        if const { size_of::<T>() == 4 && W == 4 } {
            cast(cast::<_, f32x4>(self) * f32x4::splat(cast(factor)))
        } else {
            lanes(|c| self[c] * factor)
        }
    }

    #[inline(always)]
    fn magnitudes(self) -> Self {
        lanes(|c| self[c].magnitude())
    }

    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        lanes(|c| if other[c] > self[c] { other[c] } else { self[c] })
    }

    #[inline(always)]
    fn widened(self) -> [f64; W] {
        lanes(|c| self[c].widen())
    }

    #[inline(always)]
    fn rounded<U: Float>(self) -> [U; W] {
        lanes(|c| U::narrow(self[c].widen()))
    }
}

/// The dot product of each column, summed in `f64`.
#[inline(never)]
pub fn dot<T: Float, const W: usize>(isa: Isa, a: &[[T; W]], b: &[[T; W]]) -> [f64; W] {
    isa.run_on::<[f64; W], _>(
        #[inline(always)]
        || {
            let mut sum = [0.0; W];
            for (a, b) in a.iter().zip(b) {
                sum = sum.plus(a.widened().times(b.widened()));
            }
            sum
        },
    )
}
