//! Every parser at once: the first bytes choose the format, as they do for a user's file.
#![no_main]

#[path = "../../tests/common/readers.rs"]
mod readers;
#[path = "../../tests/common/reseal.rs"]
mod reseal;

use rsforest::{Graph, Smoother, ndarray::Array2};

// One hand-over to the pool an input, instead of one for each parallel loop.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rayon::scope(|_| read(bytes)));

fn read(bytes: &[u8]) {
    if !bytes.starts_with(b"\x89RSG") || bytes.len() < 192 {
        return readers::read_every_way(readers::NAMES[bytes.len() % 3], bytes);
    }
    // With wrong checksums, no input would get as far as the checks of the structure.
    let (mut bytes, file) = (bytes.to_vec(), tempfile::NamedTempFile::new().unwrap());
    reseal::reseal(&mut bytes);
    std::fs::write(&file, bytes).unwrap();
    if let Ok(graph) = Graph::open(&file) {
        (0..graph.node_count()).for_each(|node| drop(graph.node_id(node)));
        let _ = Smoother::new(1.0).run(&graph, Array2::<f64>::ones((graph.node_count(), 1)).view());
    }
}
