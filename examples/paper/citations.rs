//! Experiment 3: classifying the largest component of Cora and Citeseer, with μ = 1 and σ = 0.

use rayon::prelude::*;
use rsforest::io::{Labels, NodeIndex, read_graph};
use rsforest::ndarray::{Array2, ArrayView1};
use rsforest::{Accuracy, sample_per_class};
use rsforest::{Classifier, Graph, Method, Result, Step};

use super::data::open;

const FORESTS: usize = 50;

pub struct Component {
    pub graph: Graph,
    truth: Vec<(u32, u32)>,
}

impl Component {
    /// Citeseer cites 15 papers that have no label. They are dropped first.
    pub fn read(name: &str) -> Result<Self> {
        let file = |ending: &str| format!("{name}/{name}.{ending}");
        let whole = read_graph(open(&[file("cites")])?, &Default::default())?.0;
        let mut node_index = NodeIndex::new(whole.clone());
        let labels = Labels::read(
            open(&[file("content"), file("content.gz")])?,
            &Default::default(),
            &mut node_index,
        )?
        .0;
        let (labelled, classes): (Vec<_>, Vec<_>) = labels
            .of_nodes
            .into_iter()
            .filter(|label| (label.0 as usize) < whole.node_count())
            .unzip();
        let (graph, kept) = whole.subgraph(&labelled).largest_component();
        Ok(Self {
            graph,
            truth: (0..).zip(kept.iter().map(|&node| classes[node as usize])).collect(),
        })
    }

    /// One row a draw of the labels, with the accuracy in percent of the exact solution, x̄, z̄ by
    /// the safe rule, z̄ by α̂, and the default.
    pub fn accuracies(&self, per_class: usize, draws: u64) -> Array2<f64> {
        let draw = |seed| {
            let given = sample_per_class(&self.truth, per_class, seed);
            let percent = |classes: &[Option<u32>]| {
                let truth = self.truth.iter().map(|&(node, class)| (node, Some(class)));
                100.0 * Accuracy::of(classes, &given, truth).share().unwrap()
            };
            // The paper's estimators are read off their scores, so a row of zeros is wrong.
            let by_scores = |classifier: Classifier| {
                let scores = classifier
                    .seed(seed)
                    .keep_scores(true)
                    .run(&self.graph, &given)
                    .unwrap()
                    .scores
                    .unwrap();
                percent(&scores.rows().into_iter().map(top_class).collect::<Vec<_>>())
            };
            let budget = |rule, groups| {
                by_scores(Classifier::new().forests(FORESTS).step(rule).groups(groups))
            };
            [
                by_scores(Classifier::new().method(Method::Cg).tolerance(1e-10)),
                budget(Step::None, 1),
                budget(Step::Safe, 1),
                budget(Step::Adaptive, FORESTS),
                percent(&Classifier::new().seed(seed).run(&self.graph, &given).unwrap().classes),
            ]
        };
        (0..draws).into_par_iter().map(draw).collect::<Vec<_>>().into()
    }
}

fn top_class(scores: ArrayView1<'_, f64>) -> Option<u32> {
    (0..)
        .zip(scores)
        .filter(|entry| *entry.1 > 0.0)
        .max_by(|a, b| a.1.total_cmp(b.1))
        .map(|entry| entry.0)
}
