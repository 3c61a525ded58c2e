//! What a task asks the engine to do to each column.

use std::sync::Arc;

use ndarray::Array2;

use super::options::Method;
use super::propagation::Propagation;
use super::run::Run;
use crate::forest::{OwnedQ, check_q};
use crate::graph::directed::require_symmetry;
use crate::{Error, Graph, Result};

/// A linear system on a graph, whose right-hand sides are the columns of a job.
#[derive(Clone, Debug)]
pub enum System {
    /// (Q + L)x = Qy. A q of zero is a gap.
    Smoothing(OwnedQ),
    /// A smoothing with one q for each node and column.
    PerValue(Arc<Array2<f64>>),
    /// The known values are held fixed, and the gaps are harmonic.
    Clamped,
    Propagation(Propagation),
    /// The heat kernel, for this time.
    Heat(f64),
}

impl System {
    /// Refuses parameters out of range, and a run that the system has no way to do.
    pub fn check(&self, graph: &Graph, run: &Run) -> Result<()> {
        let (extras, has_forests) = (&run.extras, run.goal.budget().is_some());
        let refuse = |message: &str| Err(Error::invalid(message));
        match self {
            Self::Smoothing(q) => check_each(q, graph, true),
            Self::PerValue(q) => q.columns().into_iter().try_for_each(|column| {
                check_each(&OwnedQ::PerNode(Arc::new(column.to_vec())), graph, true)
            }),
            Self::Clamped => Ok(()),
            Self::Propagation(walk)
                if walk.hops.is_some()
                    && (has_forests || extras.standard_errors || extras.start.is_some()) =>
            {
                refuse(
                    "so many hops are exact, and take no forests, standard errors or first guess; leave that out",
                )
            }
            Self::Propagation(walk) => run.check_single_goal().and(walk.check()),
            Self::Heat(time) if !(0.0..f64::INFINITY).contains(time) => {
                refuse(&format!("t is {time:?}; it must be finite and not negative"))
            }
            Self::Heat(_) if has_forests || run.method != Method::Auto => {
                refuse("heat has no forests, and no method but its series; give only a tolerance")
            }
            Self::Heat(_) => extras.refuse_start("heat").and(require_symmetry(
                graph,
                "heat",
                "propagate instead",
            )),
        }
    }

    /// Whether the engine works on copies of the columns, even if none has a gap.
    pub fn copies_columns(&self, run: &Run) -> bool {
        match self {
            Self::Smoothing(q) => q.view().least() == 0.0,
            Self::PerValue(_) | Self::Clamped => true,
            Self::Propagation(_) => run.goal.budget().is_some(),
            Self::Heat(_) => false,
        }
    }
}

/// Refuses a q that is out of range at any node.
pub fn check_each(q: &OwnedQ, graph: &Graph, allows_gaps: bool) -> Result<()> {
    let each = match q {
        OwnedQ::Uniform(q) => return check_q(*q),
        OwnedQ::PerNode(each) => each,
    };
    check_rows("q", each.len(), graph)?;
    for (node, &q) in each.iter().enumerate().filter(|&(_, &q)| !(allows_gaps && q == 0.0)) {
        check_q(q).map_err(|error| {
            Error::invalid(format!("at node {}, {error}", graph.node_id(node).escape_debug()))
        })?;
    }
    Ok(())
}

/// Refuses a matrix that does not have one row for each node.
pub fn check_rows(what: &str, rows: usize, graph: &Graph) -> Result<()> {
    let nodes = graph.node_count();
    let message =
        || format!("{what} has {rows} rows and the graph has {nodes} nodes; give one row a node");
    if rows == nodes { Ok(()) } else { Err(Error::invalid(message())) }
}
