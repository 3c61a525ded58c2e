//! The gradient step beyond graphs: ridge regression, argmin ‖Ax − y‖² + λxᵀPx with P = RᵀR.
//!
//! Stack B = [A; √λ R] and z = [y; 0]. Draw d of the rows with probability ∝ det(B_S)², which is
//! volume sampling, and solve B_S x = z_S. That x is unbiased for the minimiser, as a forest's part
//! means are for Ky, and the same step cuts its variance.
//!
//! `cargo run --release --example volume_sampling`

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};
use rsforest::ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis, concatenate};
use rsforest::{GradientStep, Operator, generate};

struct Ridge {
    rows: Array2<f64>,
    targets: Array1<f64>,
    /// Orthonormal columns that span those of B.
    basis: Array2<f64>,
}

impl Operator for Ridge {
    /// H = BᵀB = AᵀA + λP
    fn apply(&self, x: ArrayView2<'_, f64>, mut product: ArrayViewMut2<'_, f64>) {
        product.assign(&self.rows.t().dot(&self.rows.dot(&x)));
    }
}

impl Ridge {
    /// Gaussian data, and a P that penalises the differences between neighbouring coefficients.
    fn random(observations: usize, unknowns: usize, lambda: f64) -> Self {
        let normal = |shape, seed| {
            generate::with_noise(Array2::zeros(shape), 1.0, seed).unwrap().mapv(f64::from)
        };
        let differences = Array2::from_shape_fn((unknowns, unknowns), |(i, j)| {
            f64::from(i == j) - f64::from(i == j + 1)
        });
        let rows =
            concatenate![Axis(0), normal((observations, unknowns), 1), differences * lambda.sqrt()];
        let targets =
            concatenate![Axis(0), normal((observations, 1), 2).column(0), Array1::zeros(unknowns)];
        let mut basis = rows.clone();
        for column in 0..unknowns {
            let mut own = basis.column(column).to_owned();
            for earlier in (0..column).map(|earlier| basis.column(earlier)) {
                own = &own - &earlier * own.dot(&earlier);
            }
            basis.column_mut(column).assign(&(&own / own.dot(&own).sqrt()));
        }
        Self { rows, targets, basis }
    }

    fn right_side(&self) -> Array1<f64> {
        self.rows.t().dot(&self.targets)
    }

    fn minimiser(&self) -> Array1<f64> {
        solve(self.rows.t().dot(&self.rows), self.right_side())
    }

    /// Picks rows one at a time, each by what is left of it beside those already picked.
    fn estimate(&self, random: &mut Xoshiro256PlusPlus) -> Array1<f64> {
        let (mut left, mut picked) = (self.basis.clone(), Vec::new());
        for _ in 0..self.rows.ncols() {
            let volumes = left.pow2().sum_axis(Axis(1));
            let mut target = volumes.sum() * (random.next_u64() >> 11) as f64 / (1u64 << 53) as f64;
            let passes = |volume: &f64| {
                target -= volume;
                target < 0.0
            };
            let row = volumes.iter().position(passes).unwrap_or(volumes.len() - 1);
            let direction = (&left.row(row) / volumes[row].sqrt()).insert_axis(Axis(1));
            left = &left - &left.dot(&direction).dot(&direction.t());
            picked.push(row);
        }
        solve(self.rows.select(Axis(0), &picked), self.targets.select(Axis(0), &picked))
    }

    /// z̄ − x̂ in each of `runs` runs of `samples` estimates. Every step sees the same estimates.
    fn errors(&self, step: GradientStep, samples: usize, runs: usize) -> Array2<f64> {
        let (mut random, exact, b) =
            (Xoshiro256PlusPlus::seed_from_u64(0), self.minimiser(), self.right_side());
        let mut errors = Array2::zeros((runs, exact.len()));
        for mut error in errors.rows_mut() {
            let mut estimates = Array2::zeros((samples, exact.len()));
            estimates
                .rows_mut()
                .into_iter()
                .for_each(|mut row| row.assign(&self.estimate(&mut random)));
            error.assign(&(step.run(self, b.view(), estimates.view()).unwrap().values - &exact));
        }
        errors
    }

    /// 1 over the mean eigenvalue of H.
    fn plain_alpha(&self) -> f64 {
        self.rows.ncols() as f64 / self.rows.pow2().sum()
    }
}

/// Gauss–Jordan elimination with pivoting.
fn solve(mut matrix: Array2<f64>, mut right: Array1<f64>) -> Array1<f64> {
    let size = right.len();
    for column in 0..size {
        let pivot = (column..size)
            .max_by(|&a, &b| matrix[[a, column]].abs().total_cmp(&matrix[[b, column]].abs()));
        let pivot = pivot.expect("a row is left");
        (0..size).for_each(|j| matrix.swap([column, j], [pivot, j]));
        right.swap(column, pivot);
        let own = matrix.row(column).to_owned();
        for row in (0..size).filter(|&row| row != column) {
            let factor = matrix[[row, column]] / own[column];
            matrix.row_mut(row).scaled_add(-factor, &own);
            right[row] -= factor * right[column];
        }
    }
    right / matrix.diag()
}

fn main() {
    let ridge = Ridge::random(200, 8, 5.0);
    println!("Mean squared error of 10 volume samples, over 200 runs:");
    for (name, step) in [
        ("no step", GradientStep::fixed(0.0)),
        ("given α", GradientStep::fixed(ridge.plain_alpha())),
        ("estimated α", GradientStep::estimated()),
    ] {
        println!("{name:>12}: {:.5}", ridge.errors(step, 10, 200).pow2().sum() / 200.0);
    }
}

#[test]
fn the_step_stays_unbiased_and_cuts_the_variance() {
    let (ridge, runs) = (Ridge::random(20, 3, 4.0), 2000);
    let steps = [
        GradientStep::fixed(0.0),
        GradientStep::fixed(ridge.plain_alpha()),
        GradientStep::estimated(),
    ];
    let [plain, given, estimated] = steps.map(|step| ridge.errors(step, 5, runs));
    let standard_error =
        |values: &Array2<f64>| values.std_axis(Axis(0), 1.0) / (runs as f64).sqrt();
    for errors in [&plain, &given] {
        let deviations = errors.mean_axis(Axis(0)).unwrap() / standard_error(errors);
        assert!(deviations.iter().all(|z| z.abs() < 4.0), "{deviations}");
    }
    for stepped in [given, estimated] {
        let gain = (plain.pow2() / 2.0 - stepped.pow2()).sum_axis(Axis(1)).insert_axis(Axis(1));
        assert!(
            gain.mean().unwrap() > 4.0 * standard_error(&gain)[0],
            "the variance is not halved"
        );
    }
}
