//! Hands the same bytes to every reader. The property tests and the fuzzer share it.

use std::io::Cursor;
use std::path::Path;

use rsforest::Graph;
use rsforest::io::{Labels, NodeIndex, Points, Signals, Source, TableOptions, read_graph};

/// The extensions that change how text is read.
pub const NAMES: [&str; 8] = [
    "input",
    "input.graph",
    "input.content",
    "input.sif",
    "input.adjlist",
    "input.gal",
    "input.gwt",
    "input.obj",
];

/// Each reader must give something sound, or an error that names the file.
pub fn read_every_way(name: &str, bytes: &[u8]) {
    let source = || Source::from_reader(Path::new(name), Box::new(Cursor::new(bytes.to_vec())));
    let node_index = || NodeIndex::new(Graph::from_edges(4, [(0, 1), (1, 2)]).unwrap());
    let options = Default::default();
    let graph = || {
        let (graph, _) = read_graph(source()?, &Default::default())?;
        for from in 0..graph.node_count().min(1000) {
            let is_mirrored = |(to, weight)| {
                graph.edges_of(to as usize).any(|edge| edge == (from as u32, weight))
            };
            assert!(graph.edges_of(from).all(|edge| edge.1 > 0.0 && is_mirrored(edge)));
        }
        Ok(())
    };
    let signals = |transposed: bool| {
        let mut options = TableOptions::default();
        options.transposed = transposed;
        let mut node_index = node_index();
        let (signals, _) = Signals::read(source()?, &options, &mut node_index)?;
        assert_eq!(
            signals.columns::<f64>(0..signals.names.len(), &node_index)?.nrows(),
            node_index.finish()?.rows()
        );
        Ok(())
    };
    let labels = || Labels::read(source()?, &options, &mut node_index()).map(drop);
    let points = || Points::read(source()?, &options).map(drop);
    for error in [graph(), signals(false), signals(true), labels(), points()]
        .into_iter()
        .filter_map(Result::err)
    {
        let error: rsforest::Error = error;
        assert!(error.to_string().starts_with(name), "{error}");
    }
}
