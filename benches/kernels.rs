//! Criterion benchmarks of the four kernels, on 200,000 nodes and 16 columns.
//!
//! `cargo bench --bench kernels`

use criterion::{Criterion, Throughput};
use rsforest::generate;
use rsforest::internal::estimate::{Hand, PartMeans, Rows, add_means};
use rsforest::internal::forest::{Algorithm, Partition, Problem, Q, Sampler};
use rsforest::internal::graph::laplacian::Laplacian;
use rsforest::internal::kernel::{Buffer, Isa, parallel};
use rsforest::ndarray::Array2;

const NODES: usize = 200_000;
const FORESTS: [usize; 8] = [0, 1, 2, 3, 4, 5, 6, 7];

fn kernels(criterion: &mut Criterion) {
    let y = generate::with_noise(Array2::zeros((NODES, 16)), 1.0, 1).unwrap();
    let rows = Rows::<f32, 16> { y: y.as_slice().unwrap().as_chunks().0, offset: [0.0; 16] };
    let mut output = Buffer::<f32>::zeroed(16 * NODES);
    let output: &mut [[f32; 16]] = output.as_chunks_mut().0;
    let scale_free = ("scale-free", generate::barabasi_albert(NODES, 10, 1).unwrap(), 1.0);
    for (name, graph, q) in [scale_free, ("grid", generate::grid(400, NODES / 400).unwrap(), 0.01)]
    {
        let problem = Problem::new(&graph, Q::Uniform(q));
        let mut group = criterion.benchmark_group(name);
        group.sample_size(10).throughput(Throughput::Elements((NODES * FORESTS.len()) as u64));

        let mut batch = FORESTS.map(|_| Partition::default());
        let mut sampler = Sampler::new(problem, 0);
        sampler.fill(&FORESTS, &mut batch).unwrap();
        for algorithm in Algorithm::ALL {
            sampler.algorithm = algorithm;
            group.bench_function(format!("sampler {algorithm:?}"), |b| {
                b.iter(|| sampler.fill(&FORESTS, &mut batch).unwrap())
            });
        }

        let (partitions, mut part_means) =
            (batch.each_ref(), PartMeans::new(problem, &Default::default()));
        group.bench_function("part means", |b| b.iter(|| part_means.of(&partitions, rows).len()));
        let means = part_means.of(&partitions, rows);
        let hand = Hand {
            group: 0,
            len: FORESTS.len(),
            group_size: FORESTS.len(),
            is_first: true,
            is_last: true,
        };
        group.bench_function("reduction", |b| {
            b.iter(|| add_means(problem.isa, hand, &partitions, &means, rows, output))
        });

        group.throughput(Throughput::Elements(graph.edge_count() as u64));
        for isa in Isa::all() {
            let product = Laplacian::new(&graph, isa).pass(&[rows.y]).remove(0);
            let mut pass = || {
                parallel::map(output.chunks_mut(1024), |block, out| product.rows(1024 * block, out))
            };
            group.bench_function(format!("laplacian {}", isa.name()), |b| b.iter(&mut pass));
        }
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    kernels(&mut criterion);
    criterion.final_summary();
}
