//! Reads a graph in any format.

use std::path::Path;

use super::arrays;
use super::read_summary::Account;
use crate::format::graph_options::{Arcs, GraphOptions};
use crate::format::input::signature::Format;
use crate::format::input::source::Source;
use crate::format::network::Syntax;
use crate::format::npy::Npy;
use crate::format::sparse_entries::Purpose;
use crate::format::table::marks::{far_marks, is_usual_mark, mark_refusal};
use crate::format::{edge_array, edge_list, matrix_market, npz};
use crate::graph::build::{Duplicates, Rules};
use crate::graph::import::edge_store::{Built, EdgeStore};
use crate::graph::import::memory_budget::MemoryBudget;
use crate::graph::import::numbering::NodeOrder;
use crate::graph::{Graph, file, local};
use crate::messages::{counted, warning};
use crate::system::atomic_file::AtomicFile;
use crate::system::memory::{self, require_room};
use crate::system::scratch::require_space;
use crate::terms::{
    BIPARTITE, DIRECTED, DISTANCES, DUPLICATES, FORMAT_EDGES, NO_DISTANCES, SOURCE, TARGET,
    UNDIRECTED, WEIGHT,
};
use crate::{Error, Result};

/// What an archive of several arrays may call its graph.
const GRAPH_KEYS: &[&str] =
    &["adj", "adj_matrix", "adjacency", "graph", "edge_index", "edges", "network"];

/// Reads or maps a graph.
pub fn read_graph(source: Source, options: &GraphOptions) -> Result<(Graph, Account)> {
    let path = source.path.clone();
    if source.format == Format::Rsg {
        return open_stored(source, options).map_err(|error| error.in_file(&path));
    }
    let read = |source| {
        let resolved = resolved(&source, options);
        let (store, clauses) = read_edges(source, &resolved, None)?;
        build(store, clauses, &path, &resolved, resolved.directed && !options.directed)
    };
    read(source).map_err(|error: Error| error.in_file(&path))
}

/// The options with what the format itself says of its numbers and its arcs.
fn resolved(source: &Source, options: &GraphOptions) -> GraphOptions {
    let syntax = Syntax::of(source, options);
    let holds_lengths = syntax.is_some_and(|own| own.holds_lengths);
    let declares_arcs =
        syntax.map_or_else(|| edge_list::declares_arcs(source), |own| own.declares_arcs);
    GraphOptions {
        distances: options.distances
            || (holds_lengths && !options.no_distances && !options.ignores_weights()),
        directed: options.directed || (declares_arcs && options.arcs == Arcs::Followed),
        ..options.clone()
    }
}

fn open_stored(source: Source, options: &GraphOptions) -> Result<(Graph, Account)> {
    let message = "a .rsg file is used in place; give it as a plain, uncompressed file";
    let mut graph =
        file::open(&source.plain_file.ok_or_else(|| Error::invalid(message))?, &source.path)?;
    refuse_column_flags(options, "a .rsg file")?;
    if options.directed && !graph.is_directed() {
        return Err(Error::invalid(format!(
            "this graph was imported without its directions; import it again with {DIRECTED}"
        )));
    } else if options.arcs == Arcs::Ignored && graph.is_directed() {
        return Err(Error::invalid(format!(
            "this graph was imported with its directions; import its source again without {DIRECTED}"
        )));
    } else if options.arcs == Arcs::Followed {
        graph.check_arcs_are_kept()?;
    }
    if options.order != NodeOrder::Auto {
        graph = graph.with_stated_order();
    }
    let graph = if options.ignores_weights() { graph.unweighted() } else { graph };
    require_room_for_lengths(&graph, options)?;
    let graph = if options.distances { graph.with_weights_from_lengths()? } else { graph };
    let size = size(graph.node_count(), graph.edge_count(), graph.is_directed());
    Ok((graph, Account::new(source.path, vec!["graph file".into(), size])))
}

/// Turning lengths into weights takes the new weights, their alias table, and a copy for the median.
fn require_room_for_lengths(graph: &Graph, options: &GraphOptions) -> Result<()> {
    let bytes = options.distances.then_some(24 * graph.weights().len() as u64);
    bytes.map_or(Ok(()), |bytes| require_room(options.memory, bytes, "weighing these lengths"))
}

/// With `may_be_symmetric`, the graph was read as arcs only in case its file has any with no way back.
fn build(
    store: EdgeStore,
    mut clauses: Vec<String>,
    path: &Path,
    options: &GraphOptions,
    may_be_symmetric: bool,
) -> Result<(Graph, Account)> {
    let (has_named_weights, has_arcs) = (store.has_named_weights, store.has_arcs);
    let (mut graph, mut built) = store.build(options.memory)?;
    if may_be_symmetric {
        graph = graph.undirected_if_symmetric();
        built.edges = graph.edge_count();
        clauses
            .extend(graph.is_directed().then(|| format!("its arcs followed (see {UNDIRECTED})")));
        if !has_arcs {
            // Each edge has been listed as two arcs.
            built.cleanup.repeats /= 2;
            built.cleanup.conflicts /= 2;
        }
    }
    require_room_for_lengths(&graph, options)?;
    if options.distances {
        graph = graph.over_median(graph.weights().to_vec())?;
        clauses.push(match graph.is_weighted() {
            true => "each length turned into the median length over it".into(),
            false => warning(format!(
                "there are no lengths that differ; name their column with {WEIGHT}"
            )),
        });
    } else if !options.no_distances {
        check_weights(&graph, has_named_weights)?;
    }
    let account = account(path, clauses, built, graph.is_directed(), options);
    Ok((graph, account))
}

/// Fails if the numbers of a graph look like the distances between all places, unless they are named as
/// weights, or if the largest is a mark for a missing one.
pub fn check_weights(graph: &Graph, are_named: bool) -> Result<()> {
    if !are_named && graph.looks_like_distances() {
        return Err(Error::invalid(format!(
            "this joins all pairs by numbers that behave like distances, and as weights they make far neighbours count most; pass {DISTANCES}, or {NO_DISTANCES} if they are weights"
        )));
    }
    let weights = graph.weights().iter().copied();
    let largest = Some(weights.clone().fold(0.0, f64::max)).filter(|&own| is_usual_mark(own));
    match largest.filter(|mark| far_marks(weights).contains(mark)) {
        Some(mark) => Err(Error::invalid(mark_refusal(mark, "the weights", NO_DISTANCES))),
        None => Ok(()),
    }
}

/// Converts a graph to a `.rsg` file, sorting on disk if it does not fit in memory.
pub fn import(source: Source, options: &GraphOptions, path: &Path) -> Result<Account> {
    let output = AtomicFile::create_seekable(path)?;
    let account = convert(source, options, &output)?;
    output.commit().map(|()| account)
}

fn convert(source: Source, options: &GraphOptions, output: &AtomicFile) -> Result<Account> {
    let path = source.path.clone();
    let save = |(graph, account): (Graph, Account)| {
        file::write(&graph, output, options.memory).map(|()| account)
    };
    if source.format == Format::Rsg {
        return save(read_graph(source, options)?);
    }
    let write = |source| {
        let options = &resolved(&source, options);
        let (mut store, clauses) = read_edges(source, options, output.folder())?;
        // The median length is known only once the whole graph is.
        if store.is_weighted_in_memory()? || options.distances {
            return save(build(store, clauses, &path, options, false)?);
        }
        // A list may have every edge twice, and then each listing takes only one arc.
        require_space(output.file(), output.path(), 4 * store.edges())?;
        let built = store.write(output.file(), output.path())?;
        drop(store);
        local::add_to(output.file(), output.path(), built.nodes, options.memory)?;
        Ok(account(&path, clauses, built, options.directed, options))
    };
    write(source).map_err(|error: Error| error.in_file(&path))
}

/// The edges as they are listed, and how they were read. What does not fit waits in `folder`.
fn read_edges(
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
    let count = node_count_of_ogb(&source);
    let source = source.within(options.memory);
    let (format, purpose) = (source.format, Purpose::Graph(bytes));
    if !source.is_table() {
        refuse_column_flags(options, "this format")?;
    }
    let clauses = match (Syntax::of(&source, options), format) {
        (Some(syntax), _) => syntax.read(source, options, &mut store)?,
        (_, Format::Text) if source.extension == "mtx" && options.format.is_none() => {
            return Err(Error::invalid(format!(
                "the %%MatrixMarket banner is missing; add it, or pass {FORMAT_EDGES}"
            )));
        }
        (_, Format::MatrixMarket) => {
            let (entries, kind) = matrix_market::read(source, purpose)?;
            entries.into_edges(1, &mut store)?;
            vec![kind, "ids from 1".into()]
        }
        (_, Format::Npz) => match npz::read(source, purpose, GRAPH_KEYS)? {
            npz::Content::Array(array) => edge_array::read(&array, options.format, &mut store)?,
            npz::Content::Sparse(entries, kind) => {
                entries.into_edges(0, &mut store)?;
                vec![kind, "ids from 0".into()]
            }
        },
        (_, Format::Npy | Format::Rsg) => {
            edge_array::read(&Npy::open(source)?, options.format, &mut store)?
        }
        _ => edge_list::read(source, options, &mut store)?,
    };
    count.map_or(Ok(()), |count| store.declare_count(count))?;
    store.has_arcs &= options.arcs != Arcs::Ignored;
    Ok((store, clauses))
}

/// The number of nodes that the Open Graph Benchmark stores beside its edges. Some nodes may be in no edge.
fn node_count_of_ogb(edges: &Source) -> Option<usize> {
    if edges.format == Format::Npz && edges.plain_file.is_some() {
        let mut member = edges.path.clone().into_os_string();
        member.push("#num_nodes_list");
        let counts = arrays::open(Source::open(member).ok()?, &[]).ok()?;
        return (counts.len() == 1).then(|| counts.real(0) as usize);
    }
    let beside = edges
        .path
        .ends_with("edge.csv.gz")
        .then(|| edges.path.with_file_name("num-node-list.csv.gz"))?;
    str::from_utf8(&Source::open(beside).ok()?.head).ok()?.trim().parse().ok()
}

/// A flag that cannot be honoured must not be ignored.
fn refuse_column_flags(options: &GraphOptions, format: &str) -> Result<()> {
    if options.source.is_some()
        || options.target.is_some()
        || options.bipartite == Some(true)
        || (options.weight.is_some() && !options.ignores_weights())
    {
        return Err(Error::invalid(format!(
            "{format} has no columns for {SOURCE}, {TARGET}, {WEIGHT} or {BIPARTITE}; leave them out"
        )));
    }
    Ok(())
}

fn account(
    path: &Path,
    mut clauses: Vec<String>,
    built: Built,
    is_directed: bool,
    options: &GraphOptions,
) -> Account {
    clauses.push(size(built.nodes, built.edges, is_directed));
    clauses.extend(describe(built, is_directed, options.duplicates));
    Account { path: path.to_owned(), clauses, cleanup: built.cleanup }
}

fn size(nodes: usize, edges: usize, is_directed: bool) -> String {
    let edges = counted(edges, if is_directed { "arc" } else { "edge" });
    format!("{}, {edges}", counted(nodes, "node"))
}

fn describe(
    Built { edges, cleanup, .. }: Built,
    is_directed: bool,
    duplicates: Duplicates,
) -> impl Iterator<Item = String> {
    // A list that has every edge twice is just one way to write an undirected graph.
    let (repeat, merged) = match is_directed {
        true => ("repeated arc", "merged".into()),
        false if cleanup.repeats == edges as u64 => ("repeated or reversed edge", "merged".into()),
        false => (
            "repeated or reversed edge",
            format!("merged, and one-way edges made undirected (see {DIRECTED})"),
        ),
    };
    let resolution = match duplicates {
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
