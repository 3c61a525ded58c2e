//! Chooses μ by cross-validation on the given labels.
//!
//! Each fold's labels get columns of their own, and all columns share the forests or the solver.
//! The scores are linear in Y, so those without a fold are the sum over the other folds' columns.

use std::sync::Arc;

use super::argmax::Argmax;
use super::held_out::deal;
use super::panels::ClassPanels;
use super::spreading::Spreading;
use crate::Result;
use crate::engine::context::{Context, Goal};
use crate::engine::report::{Choice, Trial};
use crate::engine::settings::{Budget, Precision};
use crate::solve::PreparedGraph;

pub const FOLDS: usize = 5;
/// Of equally good values the earlier stands, so they go outwards from the default.
pub const CANDIDATES: [f64; 7] = [1.0, 0.3, 3.0, 0.1, 10.0, 0.03, 0.01];
/// A held-out label may be several hops from any other, where scores are small.
const TOLERANCE: f64 = 1e-4;

/// `given` is sorted. The folds are solved by the budget of `settings`, if they have one.
pub fn choose_mu(
    graph: &Arc<PreparedGraph>,
    given: &[(u32, u32)],
    classes: usize,
    sigma: f64,
    context: &Context,
    precision: Precision,
) -> Result<Choice> {
    let column =
        |((node, class), fold): ((u32, u32), usize)| (node, (fold * classes) as u32 + class);
    let folded =
        Vec::from_iter(deal(given, FOLDS, context.seed, "choosing mu")?.into_iter().map(column));
    let helping = context.helping(match context.goal {
        // Only the adaptive step needs groups, since no error is estimated here.
        Goal::Budget(budget) if budget.step == crate::Step::Adaptive => context.goal,
        Goal::Budget(budget) => Goal::Budget(Budget { groups: 1, ..budget }),
        _ => Goal::Accuracy(Some(TOLERANCE)),
    });
    let mut errors = Vec::new();
    for mu in CANDIDATES {
        let spreading = Spreading::soft(graph, &folded, FOLDS * classes, mu, sigma);
        let scores = held_out_scores(&spreading, classes, &helping, precision)?;
        let is_wrong = |&(row, &(_, class)): &(&[f64], &(u32, u32))| {
            let argmax = Argmax::of(row);
            argmax.top <= 0.0 || argmax.class != class
        };
        let wrong = scores.chunks(classes).zip(given).filter(is_wrong).count();
        errors.push(wrong as f64 / given.len() as f64);
    }
    Ok(best_of(&errors, "cross-validation"))
}

/// The choice among the [`CANDIDATES`], from the share of held-out labels that each got wrong.
pub fn best_of(errors: &[f64], criterion: &'static str) -> Choice {
    let trial = |(value, &score): (f64, &f64)| Trial { value, score, trace: None };
    let mut curve = Vec::from_iter(CANDIDATES.into_iter().zip(errors).map(trial));
    let best = curve.iter().min_by(|a, b| a.score.total_cmp(&b.score));
    let value = best.expect("there are candidates").value;
    curve.sort_by(|a, b| a.value.total_cmp(&b.value));
    Choice { value, criterion, noise_sd: None, curve }
}

/// For each label, the score of every class from the other folds.
fn held_out_scores(
    spreading: &Spreading,
    classes: usize,
    context: &Context,
    precision: Precision,
) -> Result<Vec<f64>> {
    let panels = context.install(|| ClassPanels::new(spreading, context, precision, 0, None))?;
    let mut scores = vec![0.0; spreading.entries.len() * classes];
    panels.run(TOLERANCE, None, &mut |columns, x| {
        let mut row = vec![0.0; columns.len()];
        for (label, scores) in spreading.entries.iter().zip(scores.chunks_mut(classes)) {
            if x.read_row(label.node, &mut row) {
                let others = row
                    .iter()
                    .zip(columns.clone())
                    .filter(|(_, column)| column / classes != label.class / classes);
                others.for_each(|(score, column)| scores[column % classes] += score);
            }
        }
        Ok(())
    })?;
    Ok(scores)
}
