//! The variation of a result that no solver has measured.

use ndarray::ArrayView2;

use super::prepared_graph::PreparedGraph;
use crate::kernel::{Float, Isa, Lanes, lanes, parallel, prefetch_far};

const ROWS_PER_TASK: usize = 4096;
const CACHED_ROWS: usize = 64;
const LANES: usize = 8;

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
    // Distances are taken from one node of the component, so an offset costs no digits.
    let sums_over = |origin: usize, members: &[u32]| {
        let mut sums = [(); 2].map(|()| vec![0.0; width]);
        // The sums of a few columns stay in registers, and some rows in the cache meanwhile.
        for members in members.chunks(CACHED_ROWS) {
            let mut first = 0;
            while first < width {
                let (values, units) = (&values[first..], &units[first..]);
                let sums = sums.each_mut().map(|sums| &mut sums[first..]);
                first += match width - first {
                    ..LANES => add_distances::<T, 1>(values, width, units, origin, members, sums),
                    _ => add_distances::<T, LANES>(values, width, units, origin, members, sums),
                };
            }
        }
        sums
    };
    let Some(origin) = (0..nodes).find(|&node| components.is_in_giant(node)) else {
        return vec![0.0; width];
    };
    let giant = parallel::ranges(nodes, ROWS_PER_TASK, |block| {
        let members = block.filter(|&node| components.is_in_giant(node));
        sums_over(origin, &Vec::from_iter(members.map(|node| node as u32)))
    });
    let mut spreads = vec![0.0; width];
    let mut add = |blocks: &[[Vec<f64>; 2]], size: usize| {
        for (c, spread) in spreads.iter_mut().enumerate() {
            let [total, squares] =
                [0, 1].map(|sum| blocks.iter().map(|block| block[sum][c]).sum::<f64>());
            *spread += (squares - total * (total / size as f64)).max(1e-12 * squares);
        }
    };
    add(&giant, components.sizes[0]);
    for members in components.small().filter(|members| members.len() > 1) {
        add(&[sums_over(members[0] as usize, members)], members.len());
    }
    spreads.into_iter().map(f64::sqrt).collect()
}

/// Adds up the distances of some rows from the row `origin`, and their squares, in the first `W` columns
/// of a row-major matrix. Returns `W`.
fn add_distances<T: Float, const W: usize>(
    values: &[T],
    stride: usize,
    units: &[f64],
    origin: usize,
    rows: &[u32],
    sums: [&mut [f64]; 2],
) -> usize {
    let found = Isa::best().run(
        #[inline(always)]
        move || {
            let units = *units.first_chunk::<W>().expect("the columns exist");
            let origin: [f64; W] = lanes(|c| values[origin * stride + c].widen() * units[c]);
            let (mut total, mut squares) = ([0.0; W], [0.0; W]);
            for start in rows.iter().map(|&row| row as usize * stride) {
                prefetch_far(values, start + CACHED_ROWS * stride);
                let row = values[start..].first_chunk::<W>().expect("the columns exist");
                let distance = row.widened().times(units).minus(origin);
                let distance: [f64; W] =
                    lanes(|c| if distance[c].is_nan() { 0.0 } else { distance[c] });
                (total, squares) = (total.plus(distance), squares.plus(distance.times(distance)));
            }
            [total, squares]
        },
    );
    for (sums, found) in sums.into_iter().zip(found) {
        sums.iter_mut().zip(found).for_each(|(sum, found)| *sum += found);
    }
    W
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, Axis, s};

    use super::*;
    use crate::graph::{Graph, random::Random};

    #[test]
    fn the_variation_is_taken_about_each_components_mean_whatever_the_offset() {
        let paths = (0..4999).filter(|&node| node != 4899).map(|node| (node, node + 1));
        let graph = PreparedGraph::new(Graph::from_edges(5000, paths).unwrap());
        let mut random = Random::new(1);
        let mut x = Array2::from_shape_simple_fn((5000, 11), || random.normal());
        let squares = [s![..4900, ..], s![4900.., ..]].map(|rows| {
            let component = x.slice(rows);
            component.var_axis(Axis(0), 0.0) * component.nrows() as f64
        });
        x += 1e6;
        x.slice_mut(s![4900.., 3]).fill(f64::NAN);
        for (column, found) in variations(&graph, x.view(), &[2.0; 11]).into_iter().enumerate() {
            let due =
                2.0 * (squares[0][column] + f64::from(column != 3) * squares[1][column]).sqrt();
            assert!((found / due - 1.0).abs() < 1e-8, "column {column}");
        }
    }
}
