//! Classifies from each of several sets of labels, and does what needs held-out labels or all scores.

use std::time::Instant;

use super::balance::{balance, collapse};
use super::choose_mu::{CANDIDATES, FOLDS, best_of};
use super::classified::{Classified, Scorer, Take};
use super::classifier::{Classifier, Hold, checked, class_count};
use super::held_out::{Split, marks, splits};
use super::probabilities::Calibration;
use crate::engine::report::Choice;
use crate::{Graph, Result};

const CALIBRATION_FOLDS: usize = 10;

/// Makes the scorer of a classifier whose μ is known, for labels on some of these nodes, which ascend.
pub type MakeScorer<'a, 'b> = dyn Fn(Classifier, &[u32]) -> Result<Scorer<'a>> + 'b;

impl Classifier {
    pub(super) fn run_draws(
        &self,
        graph: &Graph,
        draws: &[Vec<(u32, u32)>],
        make: &MakeScorer<'_, '_>,
        take: &mut Take<'_>,
    ) -> Result<()> {
        let mut lap = Instant::now();
        let validation =
            self.validation.as_ref().map(|labels| checked(graph, labels)).transpose()?;
        let validation = validation.unwrap_or_default();
        let is_validation = marks(&validation, graph.node_count());
        let for_training = |labels: &Vec<(u32, u32)>| {
            let is_free = |label: &(u32, u32)| is_validation.get(label.0 as usize) != Some(&true);
            checked(graph, &Vec::from_iter(labels.iter().copied().filter(is_free)))
        };
        let draws: Vec<_> = draws.iter().map(for_training).collect::<Result<_>>()?;
        let classes = class_count(draws.iter().flatten().chain(&validation)).max(self.classes);
        let mut nodes = Vec::from_iter(draws.iter().flatten().map(|label| label.0));
        nodes.sort_unstable();
        nodes.dedup();
        let scorer_for = |mu: Option<f64>| -> Result<Scorer<'_>> {
            let (hold, sigma) = (mu.map_or(self.hold, Hold::Mu), Some(self.sigma_on(graph)));
            let plain = Self { hold, sigma, classes, keeps_scores: true, ..self.clone() };
            let (mut scorer, balances) = (make(plain, &nodes)?, self.balances());
            Ok(Box::new(move |given| {
                let mut result = scorer(given)?;
                if balances {
                    balance(&mut result, given);
                }
                Ok(result)
            }))
        };
        let choices = match self.hold {
            Hold::Chosen { .. } => self.choose_each(&draws, &validation, &scorer_for)?,
            _ => vec![None; draws.len()],
        };
        let mu_of = |draw: usize| choices[draw].as_ref().map(|choice| choice.value);
        let mut order = Vec::from_iter(0..draws.len());
        order.sort_by_key(|&draw| mu_of(draw).map(f64::to_bits));
        for alike in order.chunk_by(|&a, &b| mu_of(a) == mu_of(b)) {
            let mut scorer = scorer_for(mu_of(alike[0]))?;
            for &draw in alike {
                let mut result = self.classify_draw(&mut scorer, &draws[draw], &validation)?;
                result.report.choice.clone_from(&choices[draw]);
                result.report.seconds.solve = lap.elapsed().as_secs_f64();
                take(draw, result)?;
                lap = Instant::now();
            }
        }
        Ok(())
    }

    /// The μ for each set of labels that gets the most held-out ones right.
    fn choose_each<'a>(
        &self,
        draws: &[Vec<(u32, u32)>],
        validation: &[(u32, u32)],
        scorer_for: &dyn Fn(Option<f64>) -> Result<Scorer<'a>>,
    ) -> Result<Vec<Option<Choice>>> {
        let mut errors = vec![Vec::new(); draws.len()];
        for mu in CANDIDATES {
            let mut scorer = scorer_for(Some(mu))?;
            for (given, errors) in draws.iter().zip(&mut errors) {
                let (mut wrong, mut scored) = (0, 0);
                for Split { kept, held_out } in
                    splits(given, validation, FOLDS, self.settings.seed, "choosing mu")?
                {
                    let classes = scorer(&kept)?.classes;
                    let is_wrong = |label: &&(u32, u32)| classes[label.0 as usize] != Some(label.1);
                    wrong += held_out.iter().filter(is_wrong).count();
                    scored += held_out.len();
                }
                errors.push(wrong as f64 / scored as f64);
            }
        }
        let criterion = if validation.is_empty() { "cross-validation" } else { "validation" };
        Ok(errors.iter().map(|errors| Some(best_of(errors, criterion))).collect())
    }

    fn classify_draw(
        &self,
        scorer: &mut Scorer<'_>,
        given: &[(u32, u32)],
        validation: &[(u32, u32)],
    ) -> Result<Classified> {
        let mut result = scorer(given)?;
        if self.keeps_probabilities {
            let (mut calibration, seed) = (Calibration::default(), self.settings.seed);
            for split in
                splits(given, validation, CALIBRATION_FOLDS, seed, "fitting probabilities")?
            {
                let retrained = validation.is_empty().then(|| scorer(&split.kept)).transpose()?;
                calibration.add(&split, retrained.as_ref().unwrap_or(&result));
            }
            calibration.apply(&mut result, given);
        }
        result.collapsed = collapse(&result.classes, given, result.class_count());
        result.scores.take_if(|_| !self.keeps_scores);
        Ok(result)
    }
}
