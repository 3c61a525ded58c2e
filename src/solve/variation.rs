//! The variation of a result that no solver has measured.

use ndarray::ArrayView2;

use super::prepared_graph::PreparedGraph;
use crate::kernel::{Float, Isa, parallel};

const ROWS_PER_TASK: usize = 4096;

/// The norm of each column's distance from its mean on every component, in one pass over a row-major
/// matrix. The column is first multiplied by its unit, which should bring its squares into range. A
/// component of NaN is left out.
pub fn variations<T: Float>(
    graph: &PreparedGraph,
    x: ArrayView2<'_, T>,
    units: &[f64],
) -> Vec<f64> {
    let components = graph.as_given().components();
    let (values, (nodes, width)) = (x.to_slice().expect("a result is row-major"), x.dim());
    let row = |node: usize| &values[node * width..][..width];
    // Distances are taken from one node of the component, so an offset costs no digits.
    let sums_over = |origin: usize, members: &mut dyn Iterator<Item = usize>| {
        let (mut totals, mut squares) = (vec![0.0; width], vec![0.0; width]);
        Isa::best().run(
            #[inline(always)]
            || {
                let (origin, units) = (row(origin), &units[..width]);
                for own in members.map(row) {
                    for c in 0..width {
                        let distance = own[c].widen() * units[c] - origin[c].widen() * units[c];
                        let distance = if distance.is_nan() { 0.0 } else { distance };
                        totals[c] += distance;
                        squares[c] += distance * distance;
                    }
                }
            },
        );
        [totals, squares]
    };
    let Some(origin) = (0..nodes).find(|&node| components.is_in_giant(node)) else {
        return vec![0.0; width];
    };
    let giant = parallel::map((0..nodes).step_by(ROWS_PER_TASK), |_, first| {
        let block = first..nodes.min(first + ROWS_PER_TASK);
        sums_over(origin, &mut block.filter(|&node| components.is_in_giant(node)))
    });
    let mut spreads = vec![0.0; width];
    let mut add = |blocks: &[[Vec<f64>; 2]], size: usize| {
        for (c, spread) in spreads.iter_mut().enumerate() {
            let [total, squares] =
                [0, 1].map(|sum| blocks.iter().map(|own| own[sum][c]).sum::<f64>());
            *spread += (squares - total * (total / size as f64)).max(1e-12 * squares);
        }
    };
    add(&giant, components.sizes[0]);
    for members in components.small().filter(|members| members.len() > 1) {
        let sums = sums_over(members[0] as usize, &mut members.iter().map(|&node| node as usize));
        add(&[sums], members.len());
    }
    spreads.into_iter().map(f64::sqrt).collect()
}
