//! Classifies from each of several sets of labels, and does what needs held-out labels or all scores.

use std::time::Instant;

use super::balance::{balance, collapse};
use super::classified::{Classified, RESULT_BYTES, Scorer, Take};
use super::classifier::{Classifier, checked, class_count};
use super::held_out::{CHOICE_FOLDS, marks, splits};
use super::panels;
use super::probabilities::calibrate;
use crate::engine::options::Extras;
use crate::engine::partial_sums::stored_choice;
use crate::engine::report::Choice;
use crate::engine::run::Run;
use crate::messages::{counted, quoted};
use crate::terms::BALANCE;
use crate::{Graph, Result, Trial};

/// The values of μ. Of equally good ones the earlier stands, so they go outwards from the default.
const CANDIDATES: [f64; 7] = [1.0, 0.3, 3.0, 0.1, 10.0, 0.03, 0.01];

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
        let (mut lap, run) = (Instant::now(), Run::new(&self.options, graph)?);
        run.check_single_goal().and(run.extras.refuse_start("a classification"))?;
        self.hold.check()?;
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
        let keeps_scores = self.keeps_scores || self.needs_all_scores();
        let mut whole = Self { classes, keeps_scores, ..self.clone() };
        whole.validation = Some(validation.clone().into());
        // The caller may hold the result of one draw while the next is made.
        let held =
            RESULT_BYTES + u64::from(draws.len() > 1) * (RESULT_BYTES + whole.matrix_bytes());
        let run = run.reserving(held * graph.node_count() as u64);
        whole.options.host.ledger = Some(run.ledger);
        let scorer_for = |classifier: &Self, mu: Option<f64>| -> Result<Scorer<'_>> {
            let mut classifier = classifier.clone();
            classifier.hold.sigma = Some(self.hold.sigma_on(graph));
            let balances = classifier.hold.balances() && !classifier.options.extras.is_partial();
            let mut scorer = make(mu.into_iter().fold(classifier, Self::mu), &nodes)?;
            Ok(Box::new(move |given| {
                let mut result = scorer(given)?;
                if balances {
                    balance(&mut result, given);
                }
                Ok(result)
            }))
        };
        let mut choices = vec![None; draws.len()];
        if self.hold.is_chosen() {
            let kept_bytes = if self.needs_all_scores() { whole.matrix_bytes() } else { 0 };
            run.install(|| panels::plan(graph, &run, classes, kept_bytes))?;
            // What else is asked of the result has no say in the choice.
            let keeps_scores = self.hold.balances();
            let mut trial = Self { keeps_scores, keeps_probabilities: false, ..whole.clone() };
            trial.options.groups = self.options.budget().map(|budget| budget.groups);
            trial.options.extras = Extras::default();
            choices =
                choose_each(&draws, &validation, run.seed, &|mu| scorer_for(&trial, Some(mu)))?;
        }
        if let (Some(stored_sums), [Some(choice)]) = (&run.extras.stored_sums, &mut choices[..]) {
            let begin = |mu, stored_sums| {
                let mut probe = whole.clone();
                probe.options.extras.stored_sums = Some(stored_sums);
                scorer_for(&probe, Some(mu))?(&draws[0]).map(drop)
            };
            choice.value = stored_choice(stored_sums, choice.value, CANDIDATES, &begin);
        }
        let mu_of = |draw: usize| choices[draw].as_ref().map(|choice| choice.value);
        let mut order = Vec::from_iter(0..draws.len());
        order.sort_by_key(|&draw| mu_of(draw).map(f64::to_bits));
        for alike in order.chunk_by(|&a, &b| mu_of(a) == mu_of(b)) {
            let mut scorer = scorer_for(&whole, mu_of(alike[0]))?;
            for &draw in alike {
                let (given, mut result) = (&draws[draw], scorer(&draws[draw])?);
                if self.keeps_probabilities {
                    calibrate(&mut result, &mut scorer, given, &validation, run.seed)?;
                }
                result.scores.take_if(|_| !self.keeps_scores);
                result.report.choice.clone_from(&choices[draw]);
                if !run.extras.is_partial() {
                    result.collapsed = collapse(&result.classes, given, classes);
                    result.report.warnings = self.warnings(&result);
                }
                result.report.seconds.solve = lap.elapsed().as_secs_f64();
                take(draw, result)?;
                lap = Instant::now();
            }
        }
        Ok(())
    }

    /// What a finished result lacks.
    fn warnings(&self, result: &Classified) -> Vec<String> {
        let (Self { hold, options, .. }, mut warnings) = (self, Vec::new());
        let distant = counted(result.distant, "node");
        if hold.clamp && hold.is_stated() {
            warnings.push("with the labels clamped, mu, alpha and sigma have no effect".into());
        }
        if options.forests.is_some() && result.distant > 0 {
            warnings.push(format!(
                "no forest brought a label to {distant}, which followed their neighbours; leave the forests out for settled classes"
            ));
        } else if !result.settled && result.distant > 0 && options.tol.is_none() {
            warnings.push(format!(
                "the work on {distant} far from any label reached its limit, so the borders between classes there are approximate"
            ));
        }
        if let Some(choice) = result.report.choice.as_ref().filter(|choice| choice.is_at_an_end()) {
            let mu = choice.value;
            warnings.push(format!("the chosen mu, {mu:?}, is at the end of the range that was tried; look at the curve in the report"));
        }
        if let Some(class) = result.collapsed {
            let count = result.classes.iter().filter(|&&chosen| chosen == Some(class)).count();
            warnings.push(format!(
                "{:.0}% of the nodes are in the class {}, far more than its share of the labels; try {}",
                100.0 * count as f64 / (result.report.nodes - result.unreachable) as f64,
                self.names.get(class as usize).map_or(class.to_string(), |name| quoted(name)),
                if hold.balances() { "a larger mu" } else { BALANCE.spelled() }
            ));
        }
        warnings
    }
}

/// The μ for each set of labels that gets the most held-out ones right.
fn choose_each<'a>(
    draws: &[Vec<(u32, u32)>],
    validation: &[(u32, u32)],
    seed: u64,
    scorer_for: &dyn Fn(f64) -> Result<Scorer<'a>>,
) -> Result<Vec<Option<Choice>>> {
    let mut curves = vec![Vec::new(); draws.len()];
    for value in CANDIDATES {
        let mut scorer = scorer_for(value)?;
        for (given, curve) in draws.iter().zip(&mut curves) {
            let (mut wrong, mut scored) = (0, 0);
            for split in splits(given, validation, CHOICE_FOLDS, seed, "choosing mu")? {
                let classes = scorer(&split.kept)?.classes;
                let is_wrong = |label: &&(u32, u32)| classes[label.0 as usize] != Some(label.1);
                wrong += split.held_out.iter().filter(is_wrong).count();
                scored += split.held_out.len();
            }
            curve.push(Trial { value, score: wrong as f64 / scored as f64, trace: None });
        }
    }
    let criterion = if validation.is_empty() { "cross-validation" } else { "validation" };
    let choice = |mut curve: Vec<Trial>| {
        let value = curve.iter().min_by(|a, b| a.score.total_cmp(&b.score))?.value;
        curve.sort_by(|a, b| a.value.total_cmp(&b.value));
        Some(Choice { value, criterion, noise_sd: None, curve })
    };
    Ok(curves.into_iter().map(choice).collect())
}
