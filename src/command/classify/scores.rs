//! The accuracy of a classification over its draws, for the summary and the report.

use rsforest::{Accuracy, Classified};
use serde_json::{Value, json};

use crate::command::console::{Console, print_error_stream};

/// With more classes, the confusion matrix is too wide for a terminal.
const MOST_PRINTED_CLASSES: usize = 12;
/// With more classes, it is left out of the report too.
const MOST_REPORTED_CLASSES: usize = 1000;

/// How one draw of the labels has fared.
pub struct Draw {
    /// The `--seed` that draws these labels.
    pub seed: u64,
    pub mu: Option<f64>,
    pub counts: Accuracy,
}

/// How all draws have fared.
pub struct Scores<'a> {
    pub draws: Vec<Draw>,
    pub classes: &'a [String],
}

impl Scores<'_> {
    /// The mean of a score over the draws, and its standard deviation if there are several.
    fn spread(&self, score: fn(&Accuracy) -> Option<f64>) -> [Option<f64>; 2] {
        let values = Vec::from_iter(self.draws.iter().filter_map(|draw| score(&draw.counts)));
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        [
            (!values.is_empty()).then_some(mean),
            (values.len() > 1).then(|| (squares / (values.len() - 1) as f64).sqrt()),
        ]
    }

    /// A row for each true class, a column for each chosen one, and a last column for no class. It is the
    /// sum over the draws.
    fn confusion(&self) -> Vec<Vec<usize>> {
        let classes = self.classes.len();
        let mut matrix = vec![vec![0; classes + 1]; classes];
        for (&[class, chosen], count) in self.draws.iter().flat_map(|draw| &draw.counts.confusion) {
            let column = chosen.map_or(classes, |chosen| chosen as usize);
            class.into_iter().for_each(|class| matrix[class as usize][column] += count);
        }
        matrix
    }

    /// The keys of `--report`: those of the result, and then the scores.
    pub fn report(&self, result: &Classified) -> Value {
        let [accuracy, accuracy_sd] = self.spread(Accuracy::share);
        let [macro_f1, macro_f1_sd] = self.spread(Accuracy::macro_f1);
        let has_confusion = accuracy.is_some() && self.classes.len() <= MOST_REPORTED_CLASSES;
        let of_draw = |Draw { seed, mu, counts }: &Draw| {
            json!({
                "seed": seed, "mu": mu, "accuracy": counts.share(), "macro_f1": counts.macro_f1(),
                "calibration_error": counts.calibration_error, "auc": counts.auc,
            })
        };
        let mut keys = json!(result);
        keys["classes"] = json!(self.classes);
        keys["accuracy"] = json!(accuracy);
        keys["accuracy_sd"] = json!(accuracy_sd);
        keys["macro_f1"] = json!(macro_f1);
        keys["macro_f1_sd"] = json!(macro_f1_sd);
        keys["calibration_error"] = json!(self.spread(|counts| counts.calibration_error)[0]);
        keys["auc"] = json!(self.spread(|counts| counts.auc)[0]);
        keys["scored"] = json!(self.draws.first().map(|draw| draw.counts.scored));
        keys["confusion"] = json!(has_confusion.then(|| self.confusion()));
        keys["draws"] = self.draws.iter().map(of_draw).collect();
        keys
    }

    /// The accuracy was asked for, so `--quiet` hides only the tables.
    pub fn print(&self, console: &Console) {
        let Some(first) = self.draws.first() else { return };
        let percent = |score| self.spread(score).map(|share| Some(100.0 * share?));
        let ([Some(accuracy), accuracy_sd], [Some(macro_f1), macro_f1_sd]) =
            (percent(Accuracy::share), percent(Accuracy::macro_f1))
        else {
            return print_error_stream("No accuracy: every known label was given.");
        };
        if self.classes.len() <= MOST_PRINTED_CLASSES {
            print_confusion(&self.confusion(), self.classes, console);
        }
        if let [Some(auc), _] = percent(|counts| counts.auc) {
            console.note(format_args!("The area under the ROC curve (AUC) is {auc:.2}%."));
        }
        let calibration = |error: Option<f64>, before: &str| {
            error.map(|error| format!("{before}{error:.3}")).unwrap_or_default()
        };
        let [error, _] = self.spread(|counts| counts.calibration_error);
        let calibrated = calibration(error, ", and the calibration error is ");
        let Some((accuracy_sd, macro_f1_sd)) = accuracy_sd.zip(macro_f1_sd) else {
            let Accuracy { right, scored, .. } = first.counts;
            console.note(format_args!("Macro-F1 is {macro_f1:.2}%{calibrated}."));
            return print_error_stream(format_args!(
                "Accuracy: {accuracy:.2}% ({right} right of {scored} nodes whose label was not given)."
            ));
        };
        console.note(format_args!(
            "seed  accuracy  macro-F1{}",
            error.map_or("", |_| "  calibration error")
        ));
        for Draw { seed, counts, .. } in &self.draws {
            let [accuracy, macro_f1] =
                [counts.share(), counts.macro_f1()].map(|share| 100.0 * share.unwrap_or(f64::NAN));
            let error = calibration(counts.calibration_error, &" ".repeat(14));
            console.note(format_args!("{seed:4}  {accuracy:7.2}%  {macro_f1:7.2}%{error}"));
        }
        print_error_stream(format_args!(
            "Accuracy: {accuracy:.2}% ± {accuracy_sd:.2} (mean and deviation of {} draws). Macro-F1 is {macro_f1:.2}% ± {macro_f1_sd:.2}{calibrated}.",
            self.draws.len(),
        ));
    }
}

fn print_confusion(matrix: &[Vec<usize>], names: &[String], console: &Console) {
    let left = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    let width = matrix.iter().flatten().max().map_or(0, |most| most.to_string().len()).max(4) + 1;
    let columns = names.len() + usize::from(matrix.iter().any(|row| row[names.len()] > 0));
    let line = |cell: &dyn Fn(usize) -> String| {
        String::from_iter((0..columns).map(|column| format!("{:>width$}", cell(column))))
    };
    console.note("The true classes are the rows, and the chosen ones the columns:");
    let heads = line(&|column| {
        if column < names.len() { format!("({})", column + 1) } else { "none".into() }
    });
    console.note(format_args!("{:4} {:left$}{heads}", "", ""));
    for (place, (row, name)) in (1..).zip(matrix.iter().zip(names)) {
        let counts = line(&|column| row[column].to_string());
        console.note(format_args!("{:>4} {name:left$}{counts}", format!("({place})")));
    }
}
