//! The rows H that a linear model sees, from the scaled features X.
//!
//! H is never held. Its labelled rows are, unless X is sparse. The scores need only HB, which propagates XB and so
//! has one column a class.

use ndarray::{Array2, ArrayView2, Axis, concatenate, s};

use super::ridge::Linear;
use super::scaling::{ScaledFeatures, row_factors};
use super::sparse::SparseFeatures;
use crate::engine::assemble::{matrix, row, update_rows};
use crate::engine::hops::Wanted;
use crate::kernel::{Buffer, Float, parallel};
use crate::task::classify::walks::{Walk, Walks};
use crate::{ColumnSource, Report, Result};

/// The hops of the model that keeps them apart.
pub const HOPS: [usize; 3] = [0, 1, 2];
/// The penalty on the blend, and on hops apart. A node's own features differ more, and need less.
const PENALTIES: [f32; 2] = [2.0, 0.2];
const BLEND_ALPHA: f64 = 0.9;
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
    Sparse(SparseFeatures),
}

/// What all models need of H, whichever of some nodes have labels.
pub struct Design<'a, T> {
    pub walks: Walks,
    pub blend: Walk,
    pub report: Report,
    features: Features<'a, T>,
    /// The nodes that may have labels, ascending. Of sparse features, their rows are those of a sketch.
    nodes: Vec<u32>,
    /// For each of those, its row of the blend and then those of the hops, of `width` values each.
    kept: Array2<f32>,
    width: usize,
    /// What brings each row of the blend to unit length.
    factors: Vec<f32>,
}

impl<'a, T: Float> Design<'a, T> {
    /// `columns` is the number of features, and `hops` are those to be kept.
    pub fn new(
        walks: Walks,
        features: Features<'a, T>,
        columns: usize,
        nodes: Vec<u32>,
        hops: &[usize],
    ) -> Result<Self> {
        let (sketch, view);
        let source: &dyn ColumnSource<f32> = match &features {
            Features::Dense(scaled) => scaled,
            Features::Sparse(sparse) => {
                sketch = sparse.sketch();
                view = sketch.view();
                &view
            }
        };
        let (count, width) = source.shape();
        let blend = walks.limit(walks.classifier.hold.alpha_or(BLEND_ALPHA));
        let mut squares = vec![0.0; count];
        let mut kept = Buffer::zeroed_array(nodes.len(), (1 + hops.len()) * width);
        let wanted = Wanted { steps: blend.steps, counts: &[blend.count], rows: None };
        let report = walks.plan.stream(source, wanted, &walks.run, &mut |panel| {
            parallel::map(squares.chunks_mut(ROWS_PER_TASK), |task, squares| {
                let mut values = vec![0.0; squares.len() * panel.columns.len()];
                (panel.fill)(task * ROWS_PER_TASK, &mut values);
                for (square, row) in squares.iter_mut().zip(values.chunks(panel.columns.len())) {
                    *square += row.iter().map(|value| value * value).sum::<f32>();
                }
            });
            update_rows(&mut kept, &|place, row| {
                (panel.fill)(nodes[place] as usize, &mut row[panel.columns.clone()])
            });
            Ok(())
        })?;
        let factors = row_factors(squares, columns);
        update_rows(&mut kept, &|place, row| {
            row[..width].iter_mut().for_each(|value| *value *= factors[nodes[place] as usize])
        });
        if !hops.is_empty() {
            let wanted = Wanted { steps: walks.hop().steps, counts: hops, rows: Some(&nodes) };
            walks.plan.stream(source, wanted, &walks.run, &mut |panel| {
                panel.copy_to(kept.slice_mut(s![.., (1 + panel.layer) * width..]), |value| value);
                Ok(())
            })?;
        }
        let report = Report { unbiased: false, columns, ..report };
        Ok(Self { walks, blend, report, features, nodes, kept, width, factors })
    }

    /// Fits a model to the labels of some nodes.
    pub fn fit(&self, model: Model, labels: &[(u32, u32)]) -> Result<Linear> {
        let (walks, classes) = (&self.walks, self.walks.classifier.classes);
        let targets =
            matrix(labels.len(), classes, &|label, row| row[labels[label].1 as usize] = 1.0);
        let (rows, monitor) = (self.rows(model, labels), walks.run.monitor());
        let penalty = PENALTIES[usize::from(model != Model::Blend)];
        let Features::Sparse(sparse) = &self.features else {
            return Linear::fit(rows, targets, None, penalty, &monitor);
        };
        let forward =
            |slopes: ArrayView2<'_, f32>| Ok(rows_of(&self.times(model, slopes)?, labels));
        let backward = |errors: ArrayView2<'_, f32>| {
            let mut all = Array2::zeros((self.factors.len(), classes));
            for (&(node, _), errors) in labels.iter().zip(errors.rows()) {
                let factor = if model == Model::Blend { self.factors[node as usize] } else { 1.0 };
                all.row_mut(node as usize).scaled_add(factor, &errors);
            }
            let Model::Apart(hops) = model else {
                return Ok(sparse.transpose_times(walks.take_back(all.view(), self.blend)?.view()));
            };
            let mut slopes = sparse.transpose_times(all.view());
            for _ in 1..hops {
                all = walks.take_back(all.view(), walks.hop())?;
                slopes = concatenate![Axis(0), slopes, sparse.transpose_times(all.view())];
            }
            Ok(slopes)
        };
        Linear::fit(rows, targets, Some([&forward, &backward]), penalty, &monitor)
    }

    /// A fit to some labels, followed by the discriminant of its scores there.
    pub fn discriminant(
        &self,
        model: Model,
        fit: &Linear,
        labels: &[(u32, u32)],
    ) -> Result<Linear> {
        fit.discriminating(self.scores_of(model, fit, labels)?, labels, &self.walks.run.monitor())
    }

    pub fn scores(&self, model: Model, fit: &Linear) -> Result<Array2<f32>> {
        let mut scores = self.times(model, fit.slopes.view())?;
        update_rows(&mut scores, &|_, row| {
            row.iter_mut().zip(&fit.intercepts).for_each(|(score, intercept)| *score += intercept)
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
        match self.features {
            Features::Dense(_) => Ok(self.rows(model, labels).dot(&fit.slopes) + &fit.intercepts),
            Features::Sparse(..) => Ok(rows_of(&self.scores(model, fit)?, labels)),
        }
    }

    /// The kept rows of the nodes of some labels.
    fn rows(&self, model: Model, labels: &[(u32, u32)]) -> Array2<f32> {
        let columns = match model {
            Model::Blend => 0..self.width,
            Model::Apart(hops) => self.width..(1 + hops) * self.width,
        };
        matrix(labels.len(), columns.len(), &|label, values| {
            let place = self.nodes.binary_search(&labels[label].0).expect("its row is kept");
            values.copy_from_slice(&row(&self.kept, place)[columns.clone()]);
        })
    }

    /// H times a matrix.
    fn times(&self, model: Model, right: ArrayView2<'_, f32>) -> Result<Array2<f32>> {
        let features_times = |right: ArrayView2<'_, f32>| match &self.features {
            Features::Dense(scaled) => scaled.times(right),
            Features::Sparse(sparse) => Ok(sparse.times(right)),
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

/// The rows of the nodes of some labels.
fn rows_of(all: &Array2<f32>, labels: &[(u32, u32)]) -> Array2<f32> {
    let row_of = |label: usize| row(all, labels[label].0 as usize);
    matrix(labels.len(), all.ncols(), &|label, values| values.copy_from_slice(row_of(label)))
}
