//! For a run by budget, brings extreme columns into a range where their squares exist.

use crate::kernel::{Float, Isa, Lanes, Tile, lanes, parallel, with_width};

/// Columns within 2^±30 are left as they are.
const ORDINARY_EXPONENT: f64 = 30.0;

/// What one pass tells of a tile's columns.
pub struct ColumnRanges {
    /// The value nearest to zero within the range of each column.
    pub offset: Vec<f64>,
    /// The power of two that each column was divided by.
    pub scale: Vec<f64>,
}

impl ColumnRanges {
    /// Rescales the tile if it needs it. Its values must be finite.
    pub fn take<T: Float>(tile: &mut Tile<'_, T>) -> Self {
        let columns = with_width!(tile.span.width(), W => summarise(tile.rows::<W>()));
        let columns = &columns[..tile.span.len];
        let scale_of = |[least, most]: &[f64; 2]| {
            let size = least.abs().max(most.abs()).log2();
            let is_extreme = size.is_finite() && size.abs() > ORDINARY_EXPONENT;
            if is_extreme { 2f64.powi(size.clamp(-1000.0, 1000.0) as i32) } else { 1.0 }
        };
        let scale: Vec<_> = columns.iter().map(scale_of).collect();
        let offset = |(&[least, most], scale): (&[f64; 2], &f64)| 0f64.clamp(least, most) / scale;
        let offset = columns.iter().zip(&scale).map(offset).collect();
        if scale.iter().any(|&scale| scale != 1.0) {
            *tile = tile.map(|lane, value| value / scale[lane]);
        }
        Self { offset, scale }
    }

    /// Brings a result back to the scale of the signals.
    pub fn restore<T: Float>(&self, result: Tile<'static, T>) -> Tile<'static, T> {
        let is_scaled = self.scale.iter().any(|&scale| scale != 1.0);
        if is_scaled { result.map(|lane, value| value * self.scale[lane]) } else { result }
    }
}

/// The least and the most of each column.
fn summarise<T: Float, const W: usize>(rows: &[[T; W]]) -> Vec<[f64; 2]> {
    let blocks = parallel::map(rows.chunks(4096), |_, rows| {
        Isa::best().run_on::<[T; W], _>(
            #[inline(always)]
            || range_of(rows),
        )
    });
    let least = |c: usize| blocks.iter().map(|block| block[0][c]).reduce(f64::min).unwrap_or(0.0);
    let most = |c: usize| blocks.iter().map(|block| block[1][c]).reduce(f64::max).unwrap_or(0.0);
    (0..W).map(|c| [least(c), most(c)]).collect()
}

/// The least and the most in each lane.
#[inline(always)]
fn range_of<T: Float, const W: usize>(rows: &[[T; W]]) -> [[f64; W]; 2] {
    let (mut least, mut most) = (rows[0], rows[0]);
    for row in rows {
        least = lanes(|c| if row[c] < least[c] { row[c] } else { least[c] });
        most = most.larger(*row);
    }
    [least.widened(), most.widened()]
}
