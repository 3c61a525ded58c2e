//! The rows H that a linear model sees, from the scaled features X.
//!
//! H is never held. Its labelled rows are, unless X is sparse. The scores need only HB, which propagates XB and so
//! has one column a class.

use ndarray::{Array2, Array3, ArrayView2, Axis, concatenate, s};

use super::ridge::Linear;
use super::scaling::{ScaledFeatures, row_factors};
use super::sparse::SparseFeatures;
use crate::engine::assemble::{matrix, row, update_rows};
use crate::engine::hops::{HopPlan, Steps, Wanted};
use crate::kernel::{Buffer, Float, parallel};
use crate::task::classify::walks::{Walk, Walks};
use crate::{ColumnSource, Report, Result};

/// The hops of the model that keeps them apart.
pub const HOPS: [usize; 3] = [0, 1, 2];
/// The penalty on the blend, and on hops apart. A node's own features differ more, and need less.
const PENALTIES: [f32; 2] = [2.0, 0.2];
const ROWS_PER_TASK: usize = 4096;

/// What a linear model sees of a node.
#[derive(Clone, Copy, PartialEq)]
pub enum Model {
    /// The propagated features, at a length of 1.
    Blend,
    /// So many of the [`HOPS`], side by side.
    Apart(usize),
}

pub enum Features<'a, T> {
    Dense(ScaledFeatures<'a, T>),
    /// With the plan of the transposed walks, if that is another.
    Sparse(SparseFeatures, Option<Box<HopPlan>>),
}

/// What all models need of H, whichever of some nodes have labels.
pub struct Design<'a, T> {
    pub walks: Walks,
    pub blend: Walk,
    pub report: Report,
    features: Features<'a, T>,
    /// The nodes that may have labels, ascending. Of sparse features, their rows are those of a sketch.
    nodes: Vec<u32>,
    blended: Array2<f32>,
    hops: Array3<f32>,
    /// What brings each row of the blend to unit length.
    factors: Vec<f32>,
}

impl<'a, T: Float> Design<'a, T> {
    /// `columns` is the number of features, and `hops` are those to be kept.
    pub fn new(
        walks: Walks,
        blend: Walk,
        features: Features<'a, T>,
        columns: usize,
        nodes: Vec<u32>,
        hops: &[usize],
    ) -> Result<Self> {
        let (sketch, view);
        let source: &dyn ColumnSource<f32> = match &features {
            Features::Dense(scaled) => scaled,
            Features::Sparse(sparse, _) => {
                sketch = sparse.sketch();
                view = sketch.view();
                &view
            }
        };
        let (count, width) = source.shape();
        let (mut squares, mut blended) =
            (vec![0.0; count], Buffer::zeroed_array(nodes.len(), width));
        let wanted = Wanted { steps: blend.steps, counts: &[blend.count], rows: None };
        let report = walks.plan.stream(source, wanted, &walks.run, &mut |panel| {
            parallel::map(squares.chunks_mut(ROWS_PER_TASK), |task, squares| {
                let mut values = vec![0.0; squares.len() * panel.columns.len()];
                (panel.fill)(task * ROWS_PER_TASK, &mut values);
                for (square, row) in squares.iter_mut().zip(values.chunks(panel.columns.len())) {
                    *square += row.iter().map(|value| value * value).sum::<f32>();
                }
            });
            update_rows(&mut blended, &|place, row| {
                (panel.fill)(nodes[place] as usize, &mut row[panel.columns.clone()])
            });
            Ok(())
        })?;
        let factors = row_factors(squares, columns);
        update_rows(&mut blended, &|place, row| {
            row.iter_mut().for_each(|value| *value *= factors[nodes[place] as usize])
        });
        let mut apart = Array3::zeros((nodes.len(), hops.len(), width));
        if !hops.is_empty() {
            let wanted = Wanted { steps: walks.hop().steps, counts: hops, rows: Some(&nodes) };
            walks.plan.stream(source, wanted, &walks.run, &mut |panel| {
                panel.copy_to(apart.index_axis_mut(Axis(1), panel.layer), |value| value);
                Ok(())
            })?;
        }
        let report = Report { unbiased: false, columns, ..report };
        Ok(Self { walks, blend, report, features, nodes, blended, hops: apart, factors })
    }

    /// Fits a model to the labels of some nodes, in so many classes.
    pub fn fit(&self, model: Model, labels: &[(u32, u32)], classes: usize) -> Result<Linear> {
        let (nodes, monitor) =
            (Vec::from_iter(labels.iter().map(|label| label.0 as usize)), self.walks.run.monitor());
        let targets = Array2::from_shape_fn((labels.len(), classes), |(label, class)| {
            f32::from(labels[label].1 as usize == class)
        });
        let penalty = PENALTIES[usize::from(model != Model::Blend)];
        let Features::Sparse(sparse, backward) = &self.features else {
            return Linear::of_rows(self.rows(model, labels), targets, penalty, &monitor);
        };
        let take_back = |x: &Array2<f32>, Walk { steps, count }: Walk| {
            let steps = Steps { sigma: 1.0 - steps.sigma, ..steps };
            backward
                .as_deref()
                .unwrap_or(&self.walks.plan)
                .take(x.view(), steps, count, &self.walks.run)
                .map(|taken| taken.0)
        };
        let forward =
            |slopes: ArrayView2<'_, f32>| Ok(select_rows(&self.times(model, slopes)?, &nodes));
        let backward = |errors: ArrayView2<'_, f32>| {
            let mut all = Array2::zeros((self.factors.len(), classes));
            for (&node, errors) in nodes.iter().zip(errors.rows()) {
                all.row_mut(node).scaled_add(
                    if model == Model::Blend { self.factors[node] } else { 1.0 },
                    &errors,
                );
            }
            let Model::Apart(hops) = model else {
                return Ok(sparse.transpose_times(take_back(&all, self.blend)?.view()));
            };
            let mut slopes = sparse.transpose_times(all.view());
            for _ in 1..hops {
                all = take_back(&all, self.walks.hop())?;
                slopes = concatenate![Axis(0), slopes, sparse.transpose_times(all.view())];
            }
            Ok(slopes)
        };
        Linear::of_products(
            [&forward, &backward],
            self.rows(model, labels),
            targets,
            penalty,
            &monitor,
        )
    }

    /// The scores of all nodes.
    pub fn scores(
        &self,
        model: Model,
        Linear { slopes, intercepts }: &Linear,
    ) -> Result<Array2<f32>> {
        let mut scores = self.times(model, slopes.view())?;
        update_rows(&mut scores, &|_, row| {
            row.iter_mut().zip(intercepts).for_each(|(score, intercept)| *score += intercept)
        });
        Ok(scores)
    }

    /// The scores of the nodes of some labels.
    pub fn scores_of(
        &self,
        model: Model,
        fit: &Linear,
        labels: &[(u32, u32)],
    ) -> Result<Array2<f32>> {
        let nodes = Vec::from_iter(labels.iter().map(|label| label.0 as usize));
        match self.features {
            Features::Dense(_) => Ok(self.rows(model, labels).dot(&fit.slopes) + &fit.intercepts),
            Features::Sparse(..) => Ok(select_rows(&self.scores(model, fit)?, &nodes)),
        }
    }

    /// The kept rows of the nodes of some labels.
    fn rows(&self, model: Model, labels: &[(u32, u32)]) -> Array2<f32> {
        let width = self.blended.ncols() * if let Model::Apart(hops) = model { hops } else { 1 };
        let all =
            if model == Model::Blend { self.blended.as_slice() } else { self.hops.as_slice() }
                .expect("it is row-major");
        matrix(labels.len(), width, &|label, row| {
            let place = self.nodes.binary_search(&labels[label].0).expect("its row is kept");
            row.copy_from_slice(&all[place * (all.len() / self.nodes.len())..][..width]);
        })
    }

    /// H times a matrix.
    fn times(&self, model: Model, right: ArrayView2<'_, f32>) -> Result<Array2<f32>> {
        let features_times = |right: ArrayView2<'_, f32>| match &self.features {
            Features::Dense(scaled) => scaled.times(right),
            Features::Sparse(sparse, _) => Ok(sparse.times(right)),
        };
        let Model::Apart(hops) = model else {
            let mut product = self.walks.take(features_times(right)?.view(), self.blend)?;
            update_rows(&mut product, &|node, row| {
                row.iter_mut().for_each(|value| *value *= self.factors[node])
            });
            return Ok(product);
        };
        let width = right.nrows() / hops;
        let of_hop =
            |hop: usize| features_times(right.slice(s![hop * width..(hop + 1) * width, ..]));
        (0..hops - 1).rev().try_fold(of_hop(hops - 1)?, |later, hop| {
            let moved = self.walks.take(later.view(), self.walks.hop())?;
            drop(later);
            Ok(moved + of_hop(hop)?)
        })
    }
}

fn select_rows(all: &Array2<f32>, rows: &[usize]) -> Array2<f32> {
    matrix(rows.len(), all.ncols(), &|place, values| values.copy_from_slice(row(all, rows[place])))
}
