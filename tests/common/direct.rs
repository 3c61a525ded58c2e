//! Independent answers, by dense elimination.

use rsforest::Graph;
use rsforest::ndarray::{Array2, ArrayView2, Axis};

/// x̂ = (Q + L)⁻¹Qy.
///
/// Nodes are eliminated one by one, and each diagonal is summed afresh from q and the remaining
/// weights. The matrix then involves no subtraction, so the answer is accurate however badly
/// conditioned the problem is.
pub fn solve(graph: &Graph, q: &[f64], y: ArrayView2<'_, f64>) -> Array2<f64> {
    let nodes = graph.node_count();
    let mut weights = graph.adjacency().to_dense();
    let (mut q, mut x) = (q.to_vec(), y.to_owned());
    x.rows_mut().into_iter().zip(&q).for_each(|(mut row, q)| row *= *q);
    let mut rows = Vec::new();
    // Low degrees first, which keeps the matrix sparse for longer.
    let mut order: Vec<_> = (0..nodes).collect();
    order.sort_by_key(|&node| graph.neighbours(node).len());
    for (place, &node) in order.iter().enumerate() {
        let later: Vec<_> = order[place + 1..]
            .iter()
            .map(|&to| (to, weights[[node, to]]))
            .filter(|edge| edge.1 > 0.0)
            .collect();
        let diagonal = q[node] + later.iter().map(|edge| edge.1).sum::<f64>();
        let own = x.row(node).to_owned();
        for &(a, weight) in &later {
            q[a] += weight / diagonal * q[node];
            x.row_mut(a).scaled_add(weight / diagonal, &own);
            later.iter().for_each(|&(b, other)| weights[[a, b]] += weight / diagonal * other);
        }
        rows.push((diagonal, later));
    }
    for (node, (diagonal, later)) in order.into_iter().zip(rows).rev() {
        let sum = later.iter().fold(x.row(node).to_owned(), |sum, &(to, w)| sum + &x.row(to) * w);
        x.row_mut(node).assign(&(sum / diagonal));
    }
    x
}

/// (Q + L)⁻¹ and log det(Q + L), by Gauss–Jordan elimination.
pub fn inverse(graph: &Graph, q: &[f64]) -> (Array2<f64>, f64) {
    let (mut a, mut logdet) = (-graph.adjacency().to_dense(), 0.0);
    (0..q.len()).for_each(|node| a[[node, node]] = q[node] + graph.degree(node));
    for pivot in 0..q.len() {
        let size = std::mem::replace(&mut a[[pivot, pivot]], 1.0);
        let own = &a.row(pivot) / size;
        for mut row in a.rows_mut() {
            let factor = std::mem::take(&mut row[pivot]);
            row.scaled_add(-factor, &own);
        }
        a.row_mut(pivot).assign(&own);
        logdet += size.ln();
    }
    (a, logdet)
}

/// F = D^(1−σ) K D^(σ−1) Y with q = μd/2.
pub fn class_scores(graph: &Graph, labels: &[(u32, u32)], mu: f64, sigma: f64) -> Array2<f64> {
    let degree = |node: usize| if graph.degree(node) > 0.0 { graph.degree(node) } else { 1.0 };
    let classes = labels.iter().map(|label| label.1 as usize + 1).max().unwrap();
    let mut y = Array2::zeros((graph.node_count(), classes));
    for &(node, class) in labels {
        y[[node as usize, class as usize]] = degree(node as usize).powf(sigma - 1.0);
    }
    let q: Vec<_> = (0..graph.node_count()).map(|node| mu * degree(node) / 2.0).collect();
    let mut scores = solve(graph, &q, y.view());
    scores
        .indexed_iter_mut()
        .for_each(|((node, _), score)| *score *= degree(node).powf(1.0 - sigma));
    scores
}

/// The column of each row's largest entry, or `None` for a row of zeros.
pub fn top_classes(scores: &Array2<f64>) -> Vec<Option<u32>> {
    let top = |row: rsforest::ndarray::ArrayView1<'_, f64>| {
        (0..)
            .zip(row)
            .filter(|entry| *entry.1 > 0.0)
            .max_by(|a, b| a.1.total_cmp(b.1))
            .map(|entry| entry.0)
    };
    scores.rows().into_iter().map(top).collect()
}

/// ‖x − exact‖/‖exact‖ of each column.
pub fn column_errors<T: Copy + Into<f64>>(x: &Array2<T>, exact: &Array2<f64>) -> Vec<f64> {
    let error = |column: usize| {
        let (x, exact) = (x.column(column), exact.column(column));
        let scale = exact.iter().fold(f64::MIN_POSITIVE, |most, value| most.max(value.abs()));
        let wrong: f64 = x.iter().zip(exact).map(|(&x, e)| ((x.into() - e) / scale).powi(2)).sum();
        let size: f64 = exact.iter().map(|e| (e / scale).powi(2)).sum();
        if wrong == 0.0 { 0.0 } else { (wrong / size).sqrt() }
    };
    (0..x.ncols()).map(error).collect()
}

/// ‖x − exact‖ of each column, over the distance of `exact` from its mean on each component.
pub fn variation_errors<T: Copy + Into<f64>>(
    graph: &Graph,
    x: &Array2<T>,
    exact: &Array2<f64>,
) -> Vec<f64> {
    let (mut centred, mut is_seen) = (exact.clone(), vec![false; graph.node_count()]);
    for start in 0..graph.node_count() {
        let (mut component, mut next) = (Vec::new(), vec![start]);
        while let Some(node) = next.pop() {
            if !std::mem::replace(&mut is_seen[node], true) {
                component.push(node);
                next.extend(graph.neighbours(node).iter().map(|&to| to as usize));
            }
        }
        if let Some(mean) = exact.select(Axis(0), &component).mean_axis(Axis(0)) {
            component.iter().for_each(|&node| centred.row_mut(node).scaled_add(-1.0, &mean));
        }
    }
    column_errors(&(x.mapv(Into::into) - exact + &centred), &centred)
}
