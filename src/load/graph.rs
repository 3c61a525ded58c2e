//! Reads a graph in any format.

use std::path::Path;

use crate::format::graph_options::GraphOptions;
use crate::format::input::signature::Format;
use crate::format::input::source::Source;
use crate::format::messages::{counted, warning};
use crate::format::network::Syntax;
use crate::format::sparse_entries::Purpose;
use crate::graph::import::disk_sort::Built;
use crate::graph::import::edge_store::EdgeStore;
use crate::terms::{DIRECTED, DUPLICATES, FORMAT_EDGES, ORDER_FILE, SOURCE, TARGET, WEIGHT};

use super::read_summary::Account;
use crate::format::npy::Npy;
use crate::format::{edge_array, edge_list, matrix_market, npz};
use crate::graph::build::{Duplicates, Rules};
use crate::graph::import::memory_budget::MemoryBudget;
use crate::graph::{Graph, file};
use crate::system::atomic_file::AtomicFile;
use crate::system::memory;
use crate::{Error, Result};

/// What an archive of several arrays may call its graph.
const GRAPH_KEYS: &[&str] =
    &["adj", "adj_matrix", "adjacency", "graph", "edge_index", "edges", "network"];

/// Reads or maps a graph.
pub fn read_graph(source: Source, options: &GraphOptions) -> Result<(Graph, Account)> {
    let path = source.path.clone();
    if source.format == Format::Rsg {
        let message = "a .rsg file is used in place; give it as a plain, uncompressed file";
        let plain_file = source.plain_file.ok_or_else(|| Error::content(&path, None, message))?;
        let graph = file::open(&plain_file, &path)?;
        refuse_column_flags(&path, options, "a .rsg file")?;
        if options.directed && !graph.is_directed() {
            let message = format!(
                "this graph was imported without its directions; import it again with {DIRECTED}"
            );
            return Err(Error::content(&path, None, message));
        }
        let graph = if options.ignores_weights() { graph.unweighted() } else { graph };
        let graph = if options.distances { graph.with_weights_from_lengths()? } else { graph };
        let clauses = vec![
            "graph file".into(),
            size(graph.node_count(), graph.edge_count(), graph.is_directed()),
        ];
        return Ok((graph, Account::new(path, clauses)));
    }
    let read = |source| {
        let (store, mut clauses) = read_edges(source, options, None)?;
        let (mut graph, built) = store.build(options.memory)?;
        if options.distances {
            graph = graph.over_median(graph.weights().to_vec())?;
            clauses.push(match graph.is_weighted() {
                true => "each length turned into the median length over it".into(),
                false => warning(format!(
                    "there are no lengths that differ; name their column with {WEIGHT}"
                )),
            });
        }
        Ok((graph, account(&path, clauses, built, options)))
    };
    read(source).map_err(|error: Error| error.in_file(&path))
}

/// Converts a graph to a `.rsg` file, sorting on disk if it does not fit in memory.
pub fn import(source: Source, options: &GraphOptions, path: &Path) -> Result<Account> {
    let output = AtomicFile::create_seekable(path)?;
    let account = convert(source, options, &output)?;
    output.commit().map(|()| account)
}

fn convert(source: Source, options: &GraphOptions, output: &AtomicFile) -> Result<Account> {
    let path = source.path.clone();
    // The median length is known only once the whole graph is.
    if source.format == Format::Rsg || options.distances {
        let (graph, account) = read_graph(source, options)?;
        return file::write(&graph, output.file())
            .map(|()| account)
            .map_err(Error::io(output.path()));
    }
    let write = |source| {
        let (store, mut clauses) = read_edges(source, options, output.folder())?;
        let built = store.write(output.file(), output.path())?;
        clauses.extend(built.is_reordered.then(|| {
            warning(format!("the nodes get another order than this file's; pass {ORDER_FILE} if arrays follow the file"))
        }));
        Ok(account(&path, clauses, built, options))
    };
    write(source).map_err(|error: Error| error.in_file(&path))
}

/// The edges as they are listed, and how they were read. What does not fit waits in `folder`.
pub fn read_edges(
    source: Source,
    options: &GraphOptions,
    folder: Option<&Path>,
) -> Result<(EdgeStore, Vec<String>)> {
    let bytes = options.memory.unwrap_or_else(memory::installed);
    let budget =
        MemoryBudget { bytes, folder: folder.map_or_else(std::env::temp_dir, Path::to_owned) };
    let mut store = EdgeStore::new(
        budget,
        Rules { duplicates: options.duplicates, is_directed: options.directed },
    )?;
    (store.ignores_weights, store.order) = (options.ignores_weights(), options.order);
    store.inverts = options.distances;
    let source = source.within(options.memory);
    let syntax = (source.format == Format::Text).then(|| Syntax::of(&source, options)).flatten();
    let (format, purpose) = (source.format, Purpose::Graph(bytes));
    if !source.is_table() {
        refuse_column_flags(&source.path, options, "this format")?;
    }
    if let Some(syntax) = syntax {
        return syntax.read(source, options, &mut store).map(|clauses| (store, clauses));
    }
    let clauses = match format {
        Format::Text if source.extension == "mtx" && options.format.is_none() => {
            return Err(Error::invalid(format!(
                "the %%MatrixMarket banner is missing; add it, or pass {FORMAT_EDGES}"
            )));
        }
        Format::MatrixMarket => {
            let (entries, kind) = matrix_market::read(source, purpose)?;
            entries.into_edges(1, &mut store)?;
            vec![kind, "ids from 1".into()]
        }
        Format::Npz => match npz::read(source, purpose, GRAPH_KEYS)? {
            npz::Content::Array(array) => edge_array::read(&array, options.format, &mut store)?,
            npz::Content::Sparse(entries, kind) => {
                entries.into_edges(0, &mut store)?;
                vec![kind, "ids from 0".into()]
            }
        },
        Format::Npy | Format::Rsg => {
            edge_array::read(&Npy::open(source)?, options.format, &mut store)?
        }
        _ => edge_list::read(source, options, &mut store)?,
    };
    Ok((store, clauses))
}

/// A flag that cannot be honoured must not be ignored.
fn refuse_column_flags(path: &Path, options: &GraphOptions, format: &str) -> Result<()> {
    if options.source.is_some()
        || options.target.is_some()
        || (options.weight.is_some() && !options.ignores_weights())
    {
        let message = format!(
            "{format} has no columns for {SOURCE}, {TARGET} or {WEIGHT} to name; leave them out"
        );
        return Err(Error::content(path, None, message));
    }
    Ok(())
}

fn account(path: &Path, mut clauses: Vec<String>, built: Built, options: &GraphOptions) -> Account {
    clauses.push(size(built.nodes, built.edges, options.directed));
    clauses.extend(describe(built, options));
    Account { path: path.to_owned(), clauses, cleanup: built.cleanup }
}

fn size(nodes: usize, edges: usize, is_directed: bool) -> String {
    format!(
        "{}, {}",
        counted(nodes as u64, "node"),
        counted(edges as u64, if is_directed { "arc" } else { "edge" })
    )
}

fn describe(
    Built { edges, cleanup, .. }: Built,
    options: &GraphOptions,
) -> impl Iterator<Item = String> {
    // A list that has every edge twice is just one way to write an undirected graph.
    let (repeat, merged) = match options.directed {
        true => ("repeated arc", "merged".into()),
        false if cleanup.repeats == edges as u64 => ("repeated or reversed edge", "merged".into()),
        false => (
            "repeated or reversed edge",
            format!("merged, and one-way edges made undirected (see {DIRECTED})"),
        ),
    };
    let resolution = match options.duplicates {
        Duplicates::Sum => "with differing weights, which were added".into(),
        Duplicates::Mean => "with differing weights, which were averaged".into(),
        _ => format!("with differing weights, of which the largest stands (see {DUPLICATES})"),
    };
    [
        (cleanup.repeats, repeat, merged),
        (cleanup.conflicts, "edge", resolution),
        (cleanup.self_loops, "self-loop", "dropped, except by propagation".into()),
        (cleanup.zero_weights, "zero weight", "dropped".into()),
    ]
    .into_iter()
    .filter(|(count, ..)| *count > 0)
    .map(|(count, noun, fate)| format!("{} {fate}", counted(count, noun)))
}
