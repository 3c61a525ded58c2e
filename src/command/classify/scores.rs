//! The accuracy of a classification over its draws, for the summary and the report.

use rsforest::{Accuracy, Classified};

use crate::command::console::{Console, print_error_stream};

/// With more classes, the confusion matrix is too wide for a terminal.
const MOST_PRINTED_CLASSES: usize = 12;
/// With more classes, it is left out of the report too.
const MOST_REPORTED_CLASSES: usize = 1000;

/// How one draw of the labels has fared.
#[derive(serde::Serialize)]
pub struct Draw {
    /// The `--seed` that draws these labels.
    pub seed: u64,
    mu: Option<f64>,
    accuracy: Option<f64>,
    macro_f1: Option<f64>,
    calibration_error: Option<f64>,
    auc: Option<f64>,
    #[serde(skip)]
    counts: Accuracy,
}

impl Draw {
    pub fn new(seed: u64, result: &Classified, counts: Accuracy) -> Self {
        let (accuracy, macro_f1, calibration_error) =
            (counts.share(), counts.macro_f1(), counts.calibration_error);
        Self { seed, mu: result.mu, accuracy, macro_f1, calibration_error, auc: counts.auc, counts }
    }
}

/// The keys of `--report`. Each score is the mean over the draws.
#[derive(serde::Serialize)]
pub struct Scores {
    accuracy: Option<f64>,
    accuracy_sd: Option<f64>,
    macro_f1: Option<f64>,
    macro_f1_sd: Option<f64>,
    calibration_error: Option<f64>,
    auc: Option<f64>,
    scored: Option<usize>,
    /// A row for each true class, a column for each chosen one, and a last column for no class. It is the
    /// sum over the draws.
    confusion: Option<Vec<Vec<usize>>>,
    draws: Vec<Draw>,
}

/// The mean, and the standard deviation if there are several values.
fn spread(draws: &[Draw], value: fn(&Draw) -> Option<f64>) -> [Option<f64>; 2] {
    let values = Vec::from_iter(draws.iter().filter_map(value));
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    [
        (!values.is_empty()).then_some(mean),
        (values.len() > 1).then(|| (squares / (values.len() - 1) as f64).sqrt()),
    ]
}

impl Scores {
    pub fn of(draws: Vec<Draw>, classes: usize) -> Self {
        let [accuracy, accuracy_sd] = spread(&draws, |draw| draw.accuracy);
        let [macro_f1, macro_f1_sd] = spread(&draws, |draw| draw.macro_f1);
        let [calibration_error, _] = spread(&draws, |draw| draw.calibration_error);
        let confusion = (accuracy.is_some() && classes <= MOST_REPORTED_CLASSES).then(|| {
            let mut matrix = vec![vec![0; classes + 1]; classes];
            for (&[class, chosen], count) in draws.iter().flat_map(|draw| &draw.counts.confusion) {
                let column = chosen.map_or(classes, |chosen| chosen as usize);
                class.into_iter().for_each(|class| matrix[class as usize][column] += count);
            }
            matrix
        });
        let scored = draws.first().map(|draw| draw.counts.scored);
        Self {
            accuracy,
            accuracy_sd,
            macro_f1,
            macro_f1_sd,
            calibration_error,
            auc: spread(&draws, |draw| draw.auc)[0],
            scored,
            confusion,
            draws,
        }
    }

    /// The accuracy was asked for, so `--quiet` hides only the tables.
    pub fn print(&self, names: &[String], console: &Console) {
        let Some(first) = self.draws.first() else { return };
        let (Some(accuracy), Some(macro_f1)) = (self.accuracy, self.macro_f1) else {
            return print_error_stream("No accuracy: every known label was given.");
        };
        if let Some(matrix) =
            self.confusion.as_ref().filter(|_| names.len() <= MOST_PRINTED_CLASSES)
        {
            print_confusion(matrix, names, console);
        }
        if let Some(auc) = self.auc {
            console
                .note(format_args!("The area under the ROC curve (AUC) is {:.2}%.", 100.0 * auc));
        }
        let calibration = |error: Option<f64>, before: &str| {
            error.map(|error| format!("{before}{error:.3}")).unwrap_or_default()
        };
        let calibrated = calibration(self.calibration_error, ", and the calibration error is ");
        let (accuracy, macro_f1) = (100.0 * accuracy, 100.0 * macro_f1);
        let Some((accuracy_sd, macro_f1_sd)) = self.accuracy_sd.zip(self.macro_f1_sd) else {
            let Accuracy { right, scored, .. } = first.counts;
            console.note(format_args!("Macro-F1 is {macro_f1:.2}%{calibrated}."));
            return print_error_stream(format_args!(
                "Accuracy: {accuracy:.2}% ({right} right of {scored} nodes whose label was not given)."
            ));
        };
        console.note(format_args!(
            "seed  accuracy  macro-F1{}",
            if calibrated.is_empty() { "" } else { "  calibration error" }
        ));
        for draw in &self.draws {
            let [accuracy, macro_f1] =
                [draw.accuracy, draw.macro_f1].map(|share| 100.0 * share.unwrap_or(f64::NAN));
            let error = calibration(draw.calibration_error, &" ".repeat(14));
            console.note(format_args!("{:4}  {accuracy:7.2}%  {macro_f1:7.2}%{error}", draw.seed));
        }
        print_error_stream(format_args!(
            "Accuracy: {accuracy:.2}% ± {:.2} (mean and deviation of {} draws). Macro-F1 is {macro_f1:.2}% ± {:.2}{calibrated}.",
            100.0 * accuracy_sd,
            self.draws.len(),
            100.0 * macro_f1_sd,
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
        console.note(format_args!(
            "{:>4} {name:left$}{}",
            format!("({place})"),
            line(&|column| row[column].to_string())
        ));
    }
}
