//! What every solver offers, and how the columns of a panel are dealt to it as tiles.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::error_bound::ColumnBound;
use super::plan::Plan;
use crate::Result;
use crate::kernel::{Columns, ColumnsMut, Span, parallel};
use crate::monitor::Monitor;

/// What the tolerance is relative to.
#[derive(Clone, Debug)]
pub enum Objective {
    /// The variation of x̂ about its mean on each component.
    Variation,
    /// The norm of x̂.
    Norm,
    /// That, and the norm √(Σ s_i x̂_i²) for these s. Rows that no iteration has reached stay zero.
    WeightedNorm(Arc<Vec<f64>>),
    /// The norm of a result whose rows are scaled on their way in and out.
    Rescaled(Rescaling),
}

/// Row i of the right-hand side is `sources[i]` · y_i, and that of the result `scales[i]` · x_i.
#[derive(Clone, Debug)]
pub struct Rescaling {
    pub sources: Arc<Vec<f64>>,
    pub scales: Arc<Vec<f64>>,
}

impl Objective {
    /// The s of a weighted norm.
    pub(super) fn weights(&self) -> Option<Arc<Vec<f64>>> {
        match self {
            Self::WeightedNorm(weights) => Some(weights.clone()),
            Self::Rescaled(Rescaling { scales, .. }) => {
                Some(Arc::new(scales.iter().map(|scale| scale * scale).collect()))
            }
            Self::Variation | Self::Norm => None,
        }
    }
}

/// What a solve achieved.
#[derive(Debug)]
pub struct Solved {
    /// One for each column.
    pub bounds: Vec<ColumnBound>,
    /// The most passes over the graph that a tile took, not counting coarse levels.
    pub passes: usize,
    /// The strongest plan that ran.
    pub plan: Plan,
}

/// Where a solution goes.
pub struct Outputs<'a> {
    pub x: ColumnsMut<'a>,
    /// For u = Q⁻¹(Qy − Ax), so that x̂ − x = Ku. It is taken before x is rounded for the output.
    pub residual: Option<ColumnsMut<'a>>,
}

impl Outputs<'_> {
    /// The first `count` columns, and the rest.
    fn split(self, count: usize) -> (Self, Self) {
        let (x, residual) =
            (self.x.split(count), self.residual.map(|all| all.split(count)).unzip());
        (Self { x: x.0, residual: residual.0 }, Self { x: x.1, residual: residual.1 })
    }
}

/// The columns to solve for.
#[derive(Clone, Copy)]
pub struct Request<'y, 'g> {
    pub y: Columns<'y>,
    /// A solution to start from.
    pub guess: Option<Columns<'g>>,
    pub tolerance: f64,
}

/// A problem that is ready for any number of columns.
pub trait Solve: Send + Sync {
    /// The plan that every column begins with.
    fn plan(&self) -> Plan;

    /// The nodes of each coarse level that has been built.
    fn level_sizes(&self) -> Vec<usize> {
        Vec::new()
    }

    /// For so many columns: those in a tile, and the tiles that are solved at once.
    fn schedule(&self, columns: usize) -> (usize, usize);

    /// Solves some of the columns, within the tolerance where rounding allows. No bit of a column
    /// may depend on the others.
    fn solve_tile(
        &self,
        span: Span,
        request: Request<'_, '_>,
        outputs: &mut Outputs<'_>,
        monitor: &Monitor,
    ) -> Result<Solved>;

    /// Solves all of them.
    fn solve(
        &self,
        request: Request<'_, '_>,
        mut outputs: Outputs<'_>,
        monitor: &Monitor,
    ) -> Result<Solved> {
        let total = request.y.count();
        let (tile_columns, at_once) = self.schedule(total);
        let mut tiles = Vec::new();
        for first in (0..total).step_by(tile_columns) {
            let span = Span { first, len: tile_columns.min(total - first) };
            let (own, rest) = outputs.split(span.len);
            tiles.push(Mutex::new((span, own, None)));
            outputs = rest;
        }
        // Tiles that run side by side would tell of their steps all at once.
        let (silent, done) = (monitor.silent(), AtomicUsize::new(0));
        let tile_monitor = if tiles.len() > at_once { &silent } else { monitor };
        parallel::run_nested(tiles.len(), at_once, &|index| {
            let (span, outputs, outcome) =
                &mut *tiles[index].lock().expect("each tile has one task");
            *outcome = Some(
                monitor
                    .check()
                    .and_then(|()| self.solve_tile(*span, request, outputs, tile_monitor)),
            );
            if tiles.len() > at_once {
                monitor.columns(done.fetch_add(span.len, Ordering::Relaxed) + span.len, total);
            }
        });
        let mut solved = Solved { bounds: Vec::new(), passes: 0, plan: self.plan() };
        for tile in tiles {
            let Solved { bounds, passes, plan } =
                tile.into_inner().expect("no task panics").2.expect("every task has run")?;
            solved.bounds.extend(bounds);
            (solved.passes, solved.plan) = (solved.passes.max(passes), solved.plan.max(plan));
        }
        Ok(solved)
    }
}
