//! Forests on the residual: a result that is both within a tolerance and unbiased.
//!
//! For a solution x₀ that does not depend on the forests, x̂ − x₀ = Ku with u = Q⁻¹(Qy − Ax₀). So x₀
//! plus the forests' estimate z̄ of Ku is unbiased. If b bounds the error of x₀, then b + ‖z̄‖ bounds
//! that of the sum; and E‖z̄‖² is at most b², so x₀ is solved to half the tolerance.

use ndarray::{Array2, Zip};

use super::column_sums::column_norms;
use super::job::Accurate;
use super::report::Report;
use super::smoothed::Smoothed;
use crate::Result;
use crate::kernel::Float;
use crate::solve::ColumnBound;

/// The root mean square of a result's relative rounding error, in units of ε.
const TYPICAL_ROUNDING: f64 = 0.27;

/// The tolerance for x₀. Forests cannot take a residual from a gap, so there none may be left.
pub fn solver_tolerance(tolerance: f64, forests: usize, has_gaps: bool) -> f64 {
    let aim = tolerance * ((forests as f64).sqrt() / 4.0).min(0.5);
    if has_gaps { aim.min(1e-13) } else { aim }
}

/// The last stage of such a run.
#[derive(Clone, Copy)]
pub struct Correction {
    pub tolerance: f64,
    /// What x₀ was solved to.
    pub aim: f64,
    pub has_gaps: bool,
}

impl Correction {
    /// Adds the forests' estimate to x₀, and makes sure of the tolerance.
    pub fn apply<T: Float>(
        self,
        Accurate { mut values, bounds, .. }: Accurate<T>,
        of_solver: Report,
        Smoothed { values: z, mut standard_errors, mut report, .. }: Smoothed<T>,
        solve_closely: &dyn Fn(f64) -> Result<Accurate<T>>,
    ) -> Result<Smoothed<T>> {
        let errors = &report.absolute_errors;
        let moved = add(&mut values, z);
        let mut sure =
            Vec::from_iter(bounds.iter().zip(moved).map(|(bound, moved)| bound.absolute + moved));
        let mut is_replaced = vec![false; bounds.len()];
        // Unusual forests may still be within the tolerance. Only a closer solution can tell.
        if bounds.iter().zip(&sure).any(|(bound, &error)| !self.is_within(bound, error)) {
            let close = solve_closely(self.aim / 100.0)?;
            for (column, bound) in bounds.iter().enumerate() {
                let (mut result, other) = (values.column_mut(column), close.values.column(column));
                let differences = result.iter().zip(other).map(|(a, b)| a.widen() - b.widen());
                let distance = differences.fold(0.0, f64::hypot);
                sure[column] = sure[column].min(close.bounds[column].absolute + distance);
                if !self.is_within(bound, sure[column]) {
                    result.assign(&other);
                    (sure[column], is_replaced[column]) = (close.bounds[column].absolute, true);
                }
            }
        }
        let estimated = |(column, bound): (usize, &ColumnBound)| match errors.get(column) {
            Some(error) if !self.has_gaps && !is_replaced[column] && bound.absolute > 0.0 => error
                .hypot(TYPICAL_ROUNDING * T::ROUNDING * bound.absolute / bound.of_norm)
                .min(sure[column]),
            _ => sure[column],
        };
        let errors = Vec::from_iter(bounds.iter().enumerate().map(estimated));
        if let Some(errors) = &mut standard_errors {
            Zip::from(errors).and(&values).for_each(|error, value| {
                *error =
                    T::narrow(error.widen().hypot(TYPICAL_ROUNDING * T::ROUNDING * value.widen()));
            });
        }

        let shares = |errors: &[f64], share: fn(&ColumnBound) -> f64| {
            let of_column =
                |(bound, &error): (&ColumnBound, &f64)| growth(bound, error) * share(bound);
            Vec::from_iter(bounds.iter().zip(errors).map(of_column))
        };
        let worst = |errors: &[f64]| {
            shares(errors, |bound| bound.of_objective).into_iter().reduce(f64::max)
        };
        (report.error_of_variation, report.error_bound) = (worst(&errors), worst(&sure));
        report.set_errors(shares(&errors, |bound| bound.of_norm));
        report.add_work(&of_solver);
        report.laplacian_passes += 1;
        report.unbiased &= !is_replaced.contains(&true);
        (report.plan, report.levels) = (of_solver.plan, of_solver.levels);
        Ok(Smoothed::new(values, standard_errors, Report { absolute_errors: errors, ..report }))
    }

    /// Whether this ‖x − x̂‖₂ keeps the promise. Where rounding kept x₀ from its aim, that is the
    /// promise on the norm of x̂.
    fn is_within(self, of_start: &ColumnBound, error: f64) -> bool {
        let is_reached = of_start.of_objective <= self.tolerance / 2.0;
        let share = if is_reached { of_start.of_objective } else { of_start.of_norm };
        growth(of_start, error) * share <= self.tolerance
    }
}

/// An error, over the bound on that of x₀.
fn growth(of_start: &ColumnBound, error: f64) -> f64 {
    if error == of_start.absolute { 1.0 } else { error / of_start.absolute }
}

/// x ← x + z. Returns how far each column has moved, after rounding.
fn add<T: Float>(x: &mut Array2<T>, mut z: Array2<T>) -> Vec<f64> {
    Zip::from(x).and(&mut z).for_each(|x, z| {
        let before = std::mem::replace(x, *x + *z);
        *z = *x - before;
    });
    column_norms(z.view())
}
