//! Seeded property tests: what is written reads back, and what is damaged never panics.

use std::collections::BTreeMap;
use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rsforest::Graph;
use rsforest::io::{GraphOutput, Source, read_graph};

use crate::readers::{NAMES, read_every_way};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn read(path: &Path) -> Graph {
    read_graph(Source::open(path).unwrap(), &Default::default()).unwrap().0
}

fn edges_by_id(graph: &Graph) -> BTreeMap<(String, String), f64> {
    let id = |node: usize| graph.node_id(node).into_owned();
    let edges =
        |from| graph.edges_of(from).map(move |(to, weight)| ((id(from), id(to as usize)), weight));
    (0..graph.node_count()).flat_map(edges).collect()
}

/// One small file of every kind.
fn samples() -> Vec<Vec<u8>> {
    let texts = [
        "source;target;weight\r\n\"a;b\";c;0,5\r\n# note\r\nc;d;2\r\n",
        "% sym\n1 2\n2 3\n3 0\n",
        "%%MatrixMarket matrix coordinate real symmetric\n4 4 2\n2 1 .5\n4 3 1e1\n",
        "%%MatrixMarket matrix array real general\n2 2\n0\n1\n1\n0\n",
        "3 2 1\n2 5\n1 5 3 1\n2 1\n",
    ];
    let folders = ["", "from_tools"]
        .map(|folder| format!("{}/tests/files/{folder}", env!("CARGO_MANIFEST_DIR")));
    let files = folders.iter().flat_map(|folder| std::fs::read_dir(folder).unwrap());
    let mut files: Vec<_> =
        files.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect();
    files.sort();
    let array = crate::npy("<i2", "(4, 2)", &[0, 0, 1, 0, 1, 0, 2, 0, 2, 0, 3, 0, 3, 0, 0, 0]);
    texts
        .into_iter()
        .chain(crate::other_tools::BY_HAND.map(|file| file.1))
        .map(|text| text.as_bytes().to_vec())
        .chain([array])
        .chain(files.iter().map(|path| std::fs::read(path).unwrap()))
        .collect()
}

proptest! {
    #![proptest_config(seeded(150))]
    #[test]
    fn any_ids_and_weights_survive_every_edge_format(
        edges in prop::collection::vec(("[a-c0-2 ,;|\t\"#%=é\n{'-]{1,4}", "[0-9]{1,2}|source|[x ,\"#]{1,3}", 1e-300..1e300), 1..12),
    ) {
        let folder = tempfile::tempdir().unwrap();
        // A quoted field drops one `'` before a formula, so an id that has such a quote doubles it.
        let is_guarded = |id: &str| id.starts_with('\'') && {
            let rest = id.trim_start_matches('\'');
            rest.starts_with('\t') || rest.trim_start().starts_with(['=', '-'])
        };
        let quoted = |id: &str| format!("\"{}{}\"", if is_guarded(id) { "'" } else { "" }, id.replace('"', "\"\""));
        let rows: String = edges.iter().map(|(a, b, weight)| format!("{},{},{weight:e}\n", quoted(a), quoted(b))).collect();
        std::fs::write(folder.path().join("given"), format!("source,target,weight\n{rows}")).unwrap();
        let graph = read(&folder.path().join("given"));

        let mut expected = BTreeMap::new();
        for (a, b, weight) in edges.iter().filter(|edge| edge.0 != edge.1) {
            for ends in [(a.clone(), b.clone()), (b.clone(), a.clone())] {
                expected.entry(ends).and_modify(|most: &mut f64| *most = most.max(*weight)).or_insert(*weight);
            }
        }
        prop_assert_eq!(&edges_by_id(&graph), &expected);
        for extension in ["csv", "tsv", "rsg", "mtx", "npz"].into_iter().chain(cfg!(feature = "parquet").then_some("parquet")) {
            let path = folder.path().join("out").with_extension(extension);
            GraphOutput::create(Some(&path), edges.len() % 2 == 0).unwrap().commit(&graph).unwrap();
            let back = read(&path);
            prop_assert_eq!(back.node_count(), graph.node_count(), "{}", extension);
            match extension {
                "mtx" | "npz" => prop_assert_eq!(back.adjacency(), graph.adjacency()),
                _ => prop_assert_eq!(&edges_by_id(&back), &expected, "{}", extension),
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(3000))]
    #[test]
    fn a_damaged_file_is_read_or_refused_by_name(
        mut bytes in prop::sample::select(samples()),
        name in prop::sample::select(&NAMES[..]),
        changes in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![any::<u8>(), 48..58u8], 0..4), 1..4),
    ) {
        for (place, byte, kind) in changes {
            let place = place.index(bytes.len());
            match kind {
                0 => bytes.truncate(place + 1),
                1 => bytes.insert(place, byte),
                _ => bytes[place] = byte,
            }
        }
        read_every_way(name, &bytes);
        crate::stored_files::use_stored_file(&bytes);
    }
}
