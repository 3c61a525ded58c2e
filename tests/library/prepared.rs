//! A problem that is set up once, and columns that stream through it.

use std::ops::Range;

use rsforest::ndarray::{Array2, ArrayViewMut2, s};
use rsforest::{ColumnSource, Error, Graph, Method, Smoother, generate};

use crate::direct::{solve, variation_errors};
use crate::{noise, uneven_problem};

#[test]
fn every_call_gets_its_own_answer_from_one_set_up() {
    let (graph, q) = uneven_problem();
    for method in [Method::Auto, Method::Multilevel, Method::Direct] {
        let prepared =
            Smoother::per_node(q.clone()).method(method).tolerance(1e-8).prepare(&graph).unwrap();
        for columns in [1, 20, 3] {
            let y = noise(64, columns, columns as u64);
            let result = prepared.apply(y.view()).unwrap();
            let errors = variation_errors(&graph, &result.values, &solve(&graph, &q, y.view()));
            assert!(errors.iter().all(|&error| error <= 1e-8));
            assert_eq!(
                (Some(result.report.plan()), result.report.seconds.sampling),
                (prepared.plan(), 0.0)
            );
        }
    }
}

#[test]
fn prepared_forests_and_the_parts_of_a_job_give_the_bits_of_a_direct_run() {
    let (graph, mut y) = (generate::grid(40, 40).unwrap(), noise(1600, 70, 1));
    y[[5, 33]] = f64::NAN;
    let (budget, accurate) = (Smoother::new(0.05).forests(9).seed(3), Smoother::new(0.05));
    for (smoother, prepared) in
        [(&budget, budget.prepare(&graph)), (&accurate, accurate.prepare_for(&graph, 70))]
    {
        let (whole, prepared) = (smoother.run(&graph, y.view()).unwrap().values, prepared.unwrap());
        for part in [s![.., 0..1], s![.., 30..70]] {
            assert!(prepared.apply(y.slice(part)).unwrap().values == whole.slice(part));
        }
    }
}

/// More columns than a panel holds. Column c is c times one signal, and reading one may fail.
struct Multiples(Array2<f64>, Option<usize>);

impl ColumnSource<f64> for Multiples {
    fn shape(&self) -> (usize, usize) {
        (self.0.nrows(), 5000)
    }

    fn read(
        &self,
        columns: Range<usize>,
        mut panel: ArrayViewMut2<'_, f64>,
    ) -> rsforest::Result<()> {
        if self.1.is_some_and(|failing| columns.contains(&failing)) {
            return Err(Error::Cancelled);
        }
        let value = |(node, column)| self.0[[node, 0]] * (columns.start + column) as f64;
        panel.indexed_iter_mut().for_each(|(place, to)| *to = value(place));
        Ok(())
    }
}

#[test]
fn columns_stream_through_in_order_until_a_stage_fails() {
    let (graph, signal) = (Graph::from_edges(7000, [(0, 1)]).unwrap(), noise(7000, 1, 1));
    let first_value = (2.0 * signal[[0, 0]] + signal[[1, 0]]) / 3.0;
    for failing in [None, Some(4999)] {
        let (mut next, mut panels) = (0, 0);
        let outcome = Smoother::new(1.0).tolerance(1e-6).stream(
            &graph,
            &Multiples(signal.clone(), failing),
            &mut |first, panel| {
                let mut values = panel.values.row(0).into_iter().zip(first..);
                assert!(
                    first == next
                        && values.all(|(x, column)| (x - first_value * column as f64).abs() < 0.01)
                );
                (next, panels) = (next + panel.values.ncols(), panels + 1);
                Ok(())
            },
        );
        assert_eq!((outcome.is_ok(), next == 5000), (failing.is_none(), failing.is_none()));
        assert!(panels > 1 || failing.is_some());
    }
}
