//! How close the choice of q comes to the best one.

use rsforest::ndarray::Array2;
use rsforest::{Graph, Smoother, generate};

/// For each noise level and criterion, asserts that the error against the clean signal is within
/// 15% of the least that any q gives. `smoothness` is the q that makes the clean signal.
pub fn assert_q_is_chosen_well(graph: &Graph, smoothness: f64) {
    let once = generate::smooth_signals(graph, 1, smoothness, 1).unwrap();
    let again = |x: Array2<f32>, _| {
        Smoother::new(smoothness).tolerance(1e-4).run(graph, x.view()).unwrap().values
    };
    let often = (0..3).fold(once.clone(), again);
    let often = &often / often.std(0.0);
    let mut found = Vec::new();
    for (clean, noise) in
        [&once, &often].into_iter().flat_map(|clean| [0.3, 1.0, 3.0].map(|noise| (clean, noise)))
    {
        let y = generate::with_noise(clean.clone(), noise, 2).unwrap();
        let error = |smoother: Smoother| {
            let x: Array2<f32> = smoother.tolerance(1e-3).run(graph, y.view()).unwrap().values;
            (x - clean).pow2().sum().sqrt()
        };
        let least = (-15..12)
            .map(|power| error(Smoother::new(1.5f64.powi(power))))
            .fold(f32::INFINITY, f32::min);
        let ratios = [Smoother::auto(), Smoother::auto().noise_sd(noise)]
            .map(|smoother| error(smoother) / least);
        found.push((noise, ratios));
    }
    println!("{graph:?}: {found:.3?}");
    assert!(found.iter().flat_map(|case| case.1).all(|ratio| ratio < 1.15));
}
