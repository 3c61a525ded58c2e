//! The result of a classification.

use ndarray::Array2;

use super::argmax::Argmax;
use crate::Result;
use crate::engine::report::Report;

/// The bytes a node of a result without its matrices, and of the q and the scales behind it.
pub const RESULT_BYTES: u64 = 16;

/// Classifies from checked labels, and keeps the scores. Its calls share what does not depend on the labels.
pub type Scorer<'a> = Box<dyn FnMut(&[(u32, u32)]) -> Result<Classified> + 'a>;
/// The scores of some classes and their errors, each if it is wanted.
pub type ScorePanel = [Option<Array2<f64>>; 2];
/// Takes a panel of scores, with its first class.
pub type ScoreSink<'a> = dyn FnMut(usize, ScorePanel) -> Result<()> + Send + 'a;
/// Takes the result of a set of labels, with the position of that set.
pub type Take<'a> = dyn FnMut(usize, Classified) -> Result<()> + 'a;

/// The class of every node. With the feature `serde`, it serialises as its report, without its arrays.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Classified {
    /// `None` where a node has no path to a label. A given label is never changed.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub classes: Vec<Option<u32>>,
    /// The chosen class's share of the node's scores: 1 for a given label, 0 for no class. It
    /// only ranks the nodes, unless there are `probabilities`: then it is that of the chosen class.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub confidence: Vec<f64>,
    /// F, with one row a node and one column a class, if [`keep_scores`](crate::Classifier::keep_scores) asked for it.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub scores: Option<Array2<f64>>,
    /// The calibrated probability of each class, in the shape of the scores, if
    /// [`probabilities`](crate::Classifier::probabilities) asked for it. A node with no class has the classes'
    /// shares of the labels.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub probabilities: Option<Array2<f64>>,
    /// The error of each score, if [`standard_errors`](crate::Classifier::standard_errors) asked for it.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub standard_errors: Option<Array2<f64>>,
    /// The μ that was used, unless the labels were clamped.
    pub mu: Option<f64>,
    /// The σ that was used, likewise.
    pub sigma: Option<f64>,
    /// The number of nodes whose label was given.
    pub labelled: usize,
    /// The number of nodes with no class.
    pub unreachable: usize,
    /// The number of nodes whose scores were too small to use, and which took their class from
    /// their neighbours.
    pub distant: usize,
    /// Whether the classes are known to have settled. They are not under a budget or a tolerance,
    /// nor where the work on the distant nodes reached its limit.
    pub settled: bool,
    /// The class that has taken nearly all unlabelled nodes, far beyond its share of the labels, if one
    /// has. [`balance`](crate::Classifier::balance) is the usual remedy.
    pub collapsed: Option<u32>,
    /// With features or predictions, 1 if the errors on the labels around each node were added to its scores, and else 0.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub correction: Option<f64>,
    /// With features or predictions, the model that held-out labels chose, if they had a say.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub choice: Option<ModelChoice>,
    /// What was done. Its errors are those of K D^(σ−1) Y, before the rows are scaled back.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub report: Report,
}

/// How held-out labels have judged some models.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct ModelChoice {
    /// With features it is `blend`, `hops` or `no graph`. With predictions it is `correct`, `smooth`,
    /// `correct and smooth` or `no graph`.
    pub model: &'static str,
    /// The share of those labels that it got right.
    pub held_out_accuracy: f64,
    /// That share, less the one without the graph.
    pub graph_gain: f64,
}

impl Classified {
    /// Gives each node its best class, if it has one, unless its label is given.
    pub(super) fn of_best(
        best: impl Iterator<Item = Option<Argmax>>,
        given: &[(u32, u32)],
    ) -> Self {
        let read = |best: Argmax| (Some(best.class), best.confidence());
        let (mut classes, mut confidence): (Vec<_>, Vec<_>) =
            best.map(|best| best.map_or((None, 0.0), read)).unzip();
        for &(node, class) in given {
            (classes[node as usize], confidence[node as usize]) = (Some(class), 1.0);
        }
        let unreachable = classes.iter().filter(|class| class.is_none()).count();
        Self { classes, confidence, labelled: given.len(), unreachable, ..Self::default() }
    }
}
