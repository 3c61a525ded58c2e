//! Models against dense formulas, and against data that are drawn from them.

use rsforest::ndarray::{Array1, Array2, Axis, array, s};
use rsforest::{Boundary, Error, Family, Graph, Method, Model, Smoother, generate};

use crate::random::Random;
use crate::{direct, mean_and_error, noise, path, uneven_problem};

const FAMILIES: [Family; 4] = [Family::Gaussian, Family::Poisson, Family::Binomial, Family::Huber];

/// Links from the prior with φq = 0.15 and a covariate of slope 0.5, and readings of them.
struct Drawn {
    model: Model,
    y: Array2<f64>,
    links: Array2<f64>,
}

pub fn poisson(mean: f64, random: &mut Random) -> f64 {
    let mut time = 0.0;
    let is_early = |_: &usize| {
        time -= (1.0 - random.uniform()).ln();
        time < mean
    };
    (0..).take_while(is_early).count() as f64
}

fn drawn(graph: &Graph, family: Family, responses: usize, seed: u64) -> Drawn {
    let (nodes, mut random) = (graph.node_count(), Random::new(seed));
    let mut sources = Array2::zeros((nodes, responses));
    for from in 0..nodes {
        for (to, weight) in graph.edges_of(from).filter(|edge| edge.0 as usize > from) {
            for column in 0..responses {
                let flow = (0.15 * weight).sqrt() * random.normal() / 1e-7;
                sources[[from, column]] += flow;
                sources[[to as usize, column]] -= flow;
            }
        }
    }
    let smoother = Smoother::new(1e-7).method(Method::Direct).tolerance(1e-4);
    let x = noise(nodes, 1, seed + 1);
    let links = smoother.run(graph, sources.view()).unwrap().values + 0.5 * &x;
    let sizes = Array2::from_shape_fn((nodes, 1), |(node, _)| (8 + node % 20) as f64);
    let y = Array2::from_shape_fn(links.dim(), |(node, column)| {
        let (mean, size) = (family.mean(links[[node, column]]), sizes[[node, 0]]);
        match family {
            _ if (node + column) % 10 == 0 => f64::NAN,
            Family::Binomial => {
                (0..size as usize).filter(|_| random.uniform() < mean).count() as f64
            }
            Family::Poisson => poisson(size * mean, &mut random),
            _ => mean + 0.5 * random.normal(),
        }
    });
    let model = Model::new(family).covariates(x);
    let model = match family {
        Family::Poisson => model.exposure(sizes),
        Family::Binomial => model.trials(sizes),
        _ => model,
    };
    Drawn { model, y, links }
}

#[test]
fn a_gaussian_fit_is_that_of_the_dense_formulas() {
    let (graph, weights) = uneven_problem();
    let (mut y, x, q) = (noise(64, 1, 1) + 1e6, noise(64, 1, 2) * 1e3 + 5e4, 0.7);
    y[[7, 0]] = f64::NAN;
    let model = Model::new(Family::Gaussian).q(q).covariates(x.clone());
    let model = model.weights(Array2::from_shape_vec((64, 1), weights.clone()).unwrap());

    let precision =
        Array1::from_shape_fn(64, |node| if node == 7 { 0.0 } else { q * weights[node] });
    let (u, own_q) = (y.mapv(|y| if y.is_nan() { 0.0 } else { y - 1e6 }), precision.to_vec());
    let rough = (&x - &direct::solve(&graph, &own_q, x.view())).remove_axis(Axis(1));
    let s = (&rough * &precision).dot(&x.column(0));
    let beta = (&rough * &precision).dot(&u.column(0)) / s;
    let link = (direct::solve(&graph, &own_q, (&u - &(&x * beta)).view()) + &x * beta)
        .remove_axis(Axis(1));
    let inverse = direct::inverse(&graph, &own_q).0.diag().to_owned();
    let edf = precision.dot(&inverse) + (&rough * &precision).dot(&rough) / s;
    let phi = precision.dot(&(&u.column(0) - &link).pow2()) / q / (63.0 - edf);
    let stderr = (phi * q * (inverse + rough.pow2() / s)).sqrt();

    for (method, closeness) in [(Method::Auto, 1e-5), (Method::Cg, 1e-2)] {
        let fit = model.clone().method(method).fit(&graph, y.view()).unwrap();
        let own = &fit.responses[0];
        let is_close = |a: f64, b: f64, unit: f64| (a - b).abs() < closeness * unit;
        assert!(is_close(own.coefficients[0], beta, own.coefficient_stderr[0]), "{own:?}");
        assert!(is_close(
            own.coefficient_stderr[0],
            (phi * q / s).sqrt(),
            own.coefficient_stderr[0]
        ));
        assert!(is_close(own.edf, edf, edf) && is_close(own.noise_sd, phi.sqrt(), 1.0));
        for node in 0..64 {
            assert!(is_close(fit.link[[node, 0]] - 1e6, link[node], stderr[node]), "{node}");
            assert!(is_close(fit.stderr[[node, 0]], stderr[node], stderr[node]), "{node}");
        }
    }
}

#[test]
fn intervals_cover_95_percent_in_every_family_by_factors_and_by_forests() {
    let graph = generate::grid(24, 24).unwrap();
    for family in FAMILIES {
        let Drawn { model, y, links } = drawn(&graph, family, 24, 3);
        for model in [model.clone(), model.forests(400)] {
            let fit = model.fit(&graph, y.view()).unwrap();
            let ([low, high], truth) =
                (fit.interval(0.95).unwrap(), links.mapv(|own| family.mean(own)));
            let covered = |column: usize| {
                let is_inside = |&node: &usize| {
                    (low[[node, column]]..high[[node, column]]).contains(&truth[[node, column]])
                };
                (0..576).filter(is_inside).count() as f64 / 576.0
            };
            let (share, error) = mean_and_error((0..24).map(covered));
            assert!(error < 0.007 && (share - 0.95).abs() < 0.02, "{family:?} {share} {error}");
            let scores = fit
                .responses
                .iter()
                .map(|own| (own.coefficients[0] - 0.5) / own.coefficient_stderr[0]);
            // The mean of 24 squared standard normals has a standard deviation of 0.29.
            assert!(
                (mean_and_error(scores.map(|score| score * score)).0 - 1.0).abs() < 0.9,
                "{family:?}"
            );
            let logs = fit.responses.iter().map(|own| (own.q * own.noise_sd.powi(2) / 0.15).ln());
            // Own effects take a little of the pattern of counts.
            let (bias, error) = mean_and_error(logs);
            assert!(bias.abs() < 4.0 * error + 0.15, "{family:?} {bias} {error}");
        }
    }
}

#[test]
fn responses_in_one_tile_get_what_they_get_alone_at_any_thread_count() {
    let graph = generate::grid(12, 12).unwrap();
    let Drawn { model, y, .. } = drawn(&graph, Family::Poisson, 11, 4);
    for model in [model.clone(), model.forests(8)] {
        let all = model.clone().threads(3).fit(&graph, y.view()).unwrap();
        let alone = model.threads(1).fit(&graph, y.slice(s![.., 9..10])).unwrap();
        assert_eq!(
            (all.link.column(9), all.stderr.column(9)),
            (alone.link.column(0), alone.stderr.column(0))
        );
        assert!(all.responses[9] == alone.responses[0] && all.responses[9].q != all.responses[8].q);
    }
}

#[test]
fn the_default_tolerance_moves_no_coefficient_by_2_percent_of_its_error() {
    let graph = generate::grid(20, 20).unwrap();
    for family in FAMILIES {
        let Drawn { model, y, .. } = drawn(&graph, family, 3, 5);
        for model in [model.clone(), model.forests(8)] {
            let [usual, close] = [model.clone(), model.tolerance(1e-7)]
                .map(|own| own.fit(&graph, y.view()).unwrap());
            for (usual, close) in usual.responses.iter().zip(&close.responses) {
                let moved =
                    (usual.coefficients[0] - close.coefficients[0]) / close.coefficient_stderr[0];
                assert!(moved.abs() < 0.02, "{family:?} {moved}");
            }
        }
    }
}

#[test]
fn draws_have_the_stated_variance_and_the_covariance_of_the_inverse() {
    let (graph, draws) = (uneven_problem().0, 4000);
    let plain = Model::new(Family::Gaussian).q(0.5).noise_sd(2.0);
    let fit =
        plain.clone().covariates(noise(64, 2, 6)).fit(&graph, noise(64, 1, 7).view()).unwrap();
    let ratios = fit.sample(draws, 1).unwrap().var_axis(Axis(2), 1.0) / fit.stderr.pow2();
    let allowed = 4.5 * (2.0 / draws as f64).sqrt();
    assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < allowed), "{ratios}");

    let totals = plain.fit(&graph, noise(64, 1, 7).view()).unwrap().sample(draws, 2).unwrap();
    let variance = totals.slice(s![..20, 0, ..]).sum_axis(Axis(0)).var(1.0);
    let due = 4.0 * 0.5 * direct::inverse(&graph, &[0.5; 64]).0.slice(s![..20, ..20]).sum();
    assert!((variance / due - 1.0).abs() < allowed, "{variance} {due}");
}

#[test]
fn hubers_loss_shrugs_off_outliers() {
    let graph = generate::grid(24, 24).unwrap();
    let Drawn { model, mut y, links } = drawn(&graph, Family::Huber, 1, 8);
    let error = |model: &Model, y: &Array2<f64>| {
        (model.fit(&graph, y.view()).unwrap().link - &links).pow2().sum()
    };
    let clean = error(&model, &y);
    // Each outlier still pulls as a residual of 1.345 deviations would, and all pull one way.
    y.iter_mut().skip(3).step_by(30).for_each(|y| *y += 500.0);
    assert!(
        error(&model, &y) < 2.5 * clean && error(&Model::new(Family::Gaussian), &y) > 100.0 * clean
    );
}

#[test]
fn a_missing_pattern_or_noise_is_reported() {
    let boundary = |y: Array2<f64>| {
        let fit = Model::new(Family::Gaussian).fit(&path(40), y.view()).unwrap();
        (fit.responses[0].boundary, (fit.responses[0].edf / 10.0).round())
    };
    let column = |of: fn(f64) -> f64| Array2::from_shape_fn((40, 1), |(node, _)| of(node as f64));
    assert_eq!(boundary(column(|node| node % 2.0)), (Some(Boundary::Flat), 0.0));
    assert_eq!(boundary(column(|node| node * node)), (Some(Boundary::Unsmoothed), 4.0));
    assert_eq!(boundary(column(|_| 3.0)).0, Some(Boundary::Flat));
}

#[test]
fn intervals_cover_a_weak_pattern_and_own_effects() {
    let (graph, mut random) = (generate::grid(12, 12).unwrap(), Random::new(12));
    let Drawn { links, .. } = drawn(&graph, Family::Gaussian, 60, 13);
    let pattern = links - 0.5 * noise(144, 1, 14);
    let overdispersed = 0.25 * noise(144, 60, 15);
    let counts = overdispersed.mapv(|link| poisson(30.0 * link.exp(), &mut random));
    let exposed = Model::new(Family::Poisson).exposure(Array2::from_elem((144, 1), 30.0));
    let readings = &pattern + noise(144, 60, 16);
    for (model, y, truth, tau) in [
        (Model::new(Family::Gaussian), readings, pattern, 0.0),
        (exposed, counts, overdispersed, 0.25),
    ] {
        for model in [model.clone(), model.forests(100)] {
            let fit = model.fit(&graph, y.view()).unwrap();
            let inside = ((&fit.link - &truth) / &fit.stderr).mapv(|z| f64::from(z.abs() < 1.96));
            let covers = inside.mean_axis(Axis(0)).unwrap();
            assert!((0.91..0.98).contains(&covers.mean().unwrap()), "{covers}");
            assert!(covers.iter().filter(|&&cover| cover < 0.8).count() <= 8, "{covers}");
            let (found, _) = mean_and_error(fit.responses.iter().map(|response| response.tau));
            assert!((found - tau).abs() < 0.03, "{found}");
        }
    }
}

#[test]
fn draws_and_chances_follow_the_averaged_posterior() {
    let (graph, draws) = (generate::grid(8, 8).unwrap(), 4000);
    let Drawn { model, y, .. } = drawn(&graph, Family::Poisson, 1, 17);
    let fit = model.fit(&graph, y.view()).unwrap();
    let sample = fit.sample(draws, 1).unwrap();
    let ratios = sample.var_axis(Axis(2), 1.0) / fit.stderr.pow2();
    assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.1), "{ratios}");
    let shares = sample.mapv(|link| f64::from(link.exp() > 1.2)).mean_axis(Axis(2)).unwrap();
    assert!((shares - fit.above(1.2).unwrap()).iter().all(|gap| gap.abs() < 0.06));
    assert!(fit.above(-1.0).unwrap().iter().all(|&chance| chance == 1.0));
}

#[test]
fn draws_of_counts_add_up_to_their_total() {
    let (graph, mut random) = (generate::grid(25, 25).unwrap(), Random::new(3));
    let count = || poisson(8.0 * f64::exp(0.4 * random.normal()), &mut random);
    let y = Array2::from_shape_simple_fn((625, 1), count);
    let sample = Model::new(Family::Poisson).fit(&graph, y.view()).unwrap().sample(400, 1).unwrap();
    let ratio = sample.exp().sum() / 400.0 / y.sum();
    assert!((ratio - 1.0).abs() < 0.005, "{ratio}");
}

#[test]
fn noise_is_found_beside_a_field_that_is_smoother_than_the_model() {
    for (side, noise) in [(12, 0.1), (30, 0.05), (30, 0.2)] {
        let (graph, mut random) = (generate::grid(side, side).unwrap(), Random::new(1));
        let wave = |place: usize| f64::sin(5.0 * place as f64 / side as f64);
        let truth = Array2::from_shape_fn((side * side, 1), |(node, _)| {
            wave(node / side) + wave(node % side)
        });
        let y = truth.mapv(|value| value + noise * random.normal());
        let fit = Model::new(Family::Gaussian).fit(&graph, y.view()).unwrap();
        let scores = (&fit.link - &truth).abs() / &fit.stderr;
        let cover = scores.mapv(|score| f64::from(score < 1.96)).mean().unwrap();
        assert!(
            cover > 0.89 && (fit.responses[0].noise_sd / noise - 1.0).abs() < 0.3,
            "{side} {noise}: {cover}"
        );
    }
}

#[test]
fn an_island_without_cases_is_drawn_to_the_map() {
    let counts = [9.0, 23.0, 18.0, 45.0, 36.0, 13.0, 30.0, 25.0];
    let with_island = Graph::from_edges(9, (0..7).map(|node| (node, node + 1))).unwrap();
    let fit = |model: Model, graph: &Graph| {
        let nodes = graph.node_count();
        let y = Array2::from_shape_fn((nodes, 1), |(node, _)| *counts.get(node).unwrap_or(&0.0));
        let people =
            Array2::from_shape_fn((nodes, 1), |(node, _)| if node < 8 { 2e3 } else { 50.0 });
        model.exposure(people).fit(graph, y.view()).unwrap()
    };
    for (model, closeness) in
        [(Model::new(Family::Poisson), 0.03), (Model::new(Family::Poisson).q(1.0), 1e-3)]
    {
        let [whole, mainland] = [&with_island, &path(8)].map(|graph| fit(model.clone(), graph));
        let moved = &whole.link.slice(s![..8, ..]) - &mainland.link;
        assert!(moved.iter().all(|change| change.abs() < closeness), "{moved}");
        let (rate, error) = (whole.mean()[[8, 0]], whole.stderr[[8, 0]]);
        assert!((0.003..0.0124).contains(&rate) && error > whole.stderr[[3, 0]], "{rate}");
    }
}

#[test]
fn a_component_at_a_far_level_does_not_roughen_the_others() {
    let edges = (0..199).filter(|&node| node != 99).map(|node| (node, node + 1));
    let (graph, y) = (Graph::from_edges(200, edges).unwrap(), noise(200, 1, 18));
    let levels = Array2::from_shape_fn((200, 1), |(node, _)| 1e4 * (node / 100) as f64);
    let fit = Model::new(Family::Gaussian).fit(&graph, (&y + &levels).view()).unwrap();
    assert!((&fit.link - &levels).pow2().mean().unwrap() < 0.1, "{:?}", fit.responses);
}

#[test]
fn bad_readings_are_refused_by_column_and_row() {
    let graph = Graph::from_edges(6, [(0, 1), (1, 2), (2, 3), (4, 5)]).unwrap();
    let column = |values: [f64; 6]| Array2::from_shape_vec((6, 1), values.into()).unwrap();
    let (counts, nan) = ([1.0, 0.0, 4.0, 2.0, 3.0, 0.0], f64::NAN);
    let poisson =
        Model::new(Family::Poisson).names(vec!["cases".into()], vec!["a".into(), "b".into()]);
    let refused = |model: Model, y: [f64; 6], words: &str| {
        let message = model.fit(&graph, column(y).view()).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    };
    refused(
        poisson.clone(),
        [1.0, -2.0, 0.0, 0.0, 1.0, 1.0],
        "column 'cases', row 1: the count is -2",
    );
    refused(poisson.clone(), [1.0, 2.0, f64::INFINITY, 0.0, 1.0, 1.0], "row 2: the count is inf");
    refused(poisson.clone(), [0.0, 0.0, 0.0, 0.0, nan, 0.0], "every count is zero");
    refused(
        poisson.clone().exposure(column([1.0, 0.0, nan, 1.0, 1.0, 1.0])),
        counts,
        "row 2: the count 4 has no exposure",
    );
    refused(
        Model::new(Family::Binomial).trials(column([3.0; 6])),
        counts,
        "row 2: there are more successes than trials",
    );
    let twins =
        Array2::from_shape_fn((6, 2), |(node, place)| (node * node * (place + 1) + place) as f64);
    refused(
        poisson.clone().covariates(twins),
        counts,
        "covariate 'b' is collinear with covariate 'a'",
    );
    refused(
        poisson.clone().q(1.0).covariates(column([1.0, 1.0, 1.0, 1.0, 7.0, 7.0])),
        counts,
        "constant within each component",
    );
    refused(poisson.clone().max_iterations(1), counts, "has not converged");
    let separating = poisson.q(1.0).covariates(column([0.0, 1.0, 0.0, 0.0, 0.0, 1.0]));
    let error = separating.fit(&graph, column(counts).view()).unwrap_err();
    assert!(
        matches!(error, Error::NotConverged { .. })
            && error.to_string().contains("'a' keeps growing"),
        "{error}"
    );
}

#[test]
fn one_response_without_a_fit_does_not_cost_the_others() {
    let (graph, nan) = (Graph::from_edges(5, [(0, 1), (1, 2), (3, 4)]).unwrap(), f64::NAN);
    let y = array![[3.0, 0.0], [5.0, 0.0], [nan, 0.0], [nan, 0.0], [nan, 0.0]];
    let fit = Model::new(Family::Poisson).q(1e-6).fit(&graph, y.view()).unwrap();
    assert!(fit.responses[1].failure.as_ref().unwrap().contains("in column 1 every count is zero"));
    assert!((fit.mean()[[2, 0]] - 4.0).abs() < 1e-3 && fit.report.unfilled == 7);
}

#[test]
fn a_q_for_each_value_smooths_each_column_under_its_own() {
    let (graph, y) = (uneven_problem().0, noise(64, 3, 9));
    let q = Array2::from_shape_fn((64, 3), |(node, column)| {
        ((node + 1) * (column + 2) % 5 + node / 60) as f64
    });
    let x = Smoother::per_value(q.clone()).tolerance(1e-9).run(&graph, y.view()).unwrap().values;
    for column in 0..3 {
        let due =
            direct::solve(&graph, &q.column(column).to_vec(), y.slice(s![.., column..=column]));
        assert!((&x.column(column) - &due.column(0)).abs().sum() < 1e-6);
    }
}
