//! Reads a graph in any format.

use std::fs::File;
use std::path::Path;

use super::arrays;
use super::read_summary::Account;
use crate::format::graph_options::{Arcs, GraphOptions};
use crate::format::input::signature::Format;
use crate::format::input::source::Source;
use crate::format::network::Syntax;
use crate::format::sparse_entries::{Content, Purpose};
use crate::format::table::marks::{MANY_VALUES, Spread, is_usual_mark, mark_refusal};
use crate::format::{edge_array, edge_list};
use crate::graph::build::{Duplicates, Rules};
use crate::graph::import::edge_store::{Built, EdgeStore};
use crate::graph::import::numbering::NodeOrder;
use crate::graph::{Graph, file, save};
use crate::messages::{counted, warning};
use crate::system::atomic_file::AtomicFile;
use crate::system::memory::{self, require_room};
use crate::system::scratch::require_space;
use crate::terms::{
    BIPARTITE, DIRECTED, DISTANCES, DUPLICATES, NO_DISTANCES, SOURCE, TARGET, UNDIRECTED, WEIGHT,
};
use crate::{Error, Result};

/// What an archive of several arrays may call its graph.
const GRAPH_KEYS: &[&str] =
    &["adj", "adj_matrix", "adjacency", "graph", "edge_index", "edges", "network"];

/// Reads or maps a graph.
pub fn read_graph(source: Source, options: &GraphOptions) -> Result<(Graph, Account)> {
    let path = source.path.clone();
    let graph = match source.format {
        Format::Rsg => open_stored(source, options),
        _ => Edges::read(source, options, None).and_then(Edges::build),
    };
    graph.map_err(|error| error.in_file(&path))
}

/// Converts a graph to a `.rsg` file, sorting on disk if it does not fit in memory.
pub fn import(source: Source, options: &GraphOptions, path: &Path) -> Result<Account> {
    let output = AtomicFile::create_seekable(path)?;
    let input = source.path.clone();
    let account = convert(source, options, &output).map_err(|error| error.in_file(&input))?;
    output.commit().map(|()| account)
}

fn convert(source: Source, options: &GraphOptions, output: &AtomicFile) -> Result<Account> {
    let (graph, account) = match source.format {
        Format::Rsg => open_stored(source, options)?,
        _ => match Edges::read(source, options, output.folder())? {
            // The median length is known only once the whole graph is.
            edges if edges.options.distances => edges.build()?,
            edges => return edges.write(output.file(), output.path()),
        },
    };
    save::write(&graph, output, options.memory).map(|()| account)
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

/// The edges of a file as they are listed.
struct Edges {
    store: EdgeStore,
    account: Account,
    /// The user's options, with what the format itself says of its numbers and its arcs.
    options: GraphOptions,
    /// Whether they were read as arcs only in case the file has any with no way back.
    may_be_symmetric: bool,
}

impl Edges {
    /// What does not fit in memory waits in `folder`.
    fn read(source: Source, given: &GraphOptions, folder: Option<&Path>) -> Result<Self> {
        let syntax = Syntax::of(&source, given);
        let declares_arcs =
            syntax.map_or_else(|| edge_list::declares_arcs(&source), |syntax| syntax.declares_arcs);
        let may_be_symmetric = declares_arcs && given.arcs == Arcs::Followed && !given.directed;
        let holds_lengths = syntax.is_some_and(|syntax| syntax.holds_lengths);
        let mut options = given.clone();
        options.directed |= may_be_symmetric;
        options.distances |= holds_lengths && !given.no_distances && !given.ignores_weights();

        let limit = options.memory.unwrap_or_else(memory::installed);
        let folder = folder.map_or_else(std::env::temp_dir, Path::to_owned);
        let rules = Rules { duplicates: options.duplicates, is_directed: options.directed };
        let mut store = EdgeStore::new(limit, folder, rules)?;
        store.ignores_weights = options.ignores_weights();
        store.order = options.order;
        store.inverts = options.distances;
        store.has_arcs = declares_arcs;
        let count = node_count_of_ogb(&source);
        let path = source.path.clone();
        let source = source.within(options.memory);
        let clauses = match syntax {
            Some(syntax) => syntax.read(source, &options, &mut store)?,
            None if source.is_table() => edge_list::read(source, &options, &mut store)?,
            None => read_matrix(source, &options, Purpose::Graph(limit), &mut store)?,
        };
        store.close(count)?;
        store.has_arcs &= options.arcs != Arcs::Ignored;
        Ok(Self { store, account: Account::new(path, clauses), options, may_be_symmetric })
    }

    fn build(self) -> Result<(Graph, Account)> {
        let Self { store, mut account, options, may_be_symmetric } = self;
        let (has_named_weights, has_arcs) = (store.has_named_weights, store.has_arcs);
        let (mut graph, mut built) = store.build(options.memory)?;
        if may_be_symmetric {
            graph = graph.undirected_if_symmetric();
            built.edges = graph.edge_count();
            let clause =
                graph.is_directed().then(|| format!("its arcs followed (see {UNDIRECTED})"));
            account.clauses.extend(clause);
            if !has_arcs {
                // Each edge has been listed as two arcs.
                built.cleanup.repeats /= 2;
                built.cleanup.conflicts /= 2;
            }
        }
        require_room_for_lengths(&graph, &options)?;
        if options.distances {
            graph = graph.over_median(graph.weights().to_vec())?;
            account.clauses.push(match graph.is_weighted() {
                true => "each length turned into the median length over it".into(),
                false => warning(format!(
                    "there are no lengths that differ; name their column with {WEIGHT}"
                )),
            });
        } else if !options.no_distances {
            check_weights(&graph, has_named_weights)?;
        }
        let account = completed(account, built, graph.is_directed(), options.duplicates);
        Ok((graph, account))
    }

    /// Writes a `.rsg` file without building the graph in memory.
    fn write(self, file: &File, path: &Path) -> Result<Account> {
        let Self { mut store, account, options, .. } = self;
        // A list may have every edge twice, and then each listing takes only one arc.
        require_space(file, path, 4 * store.edges())?;
        let (mut spreads, are_named) = ([Spread::EMPTY; 2], store.has_named_weights);
        let built = store.write(file, path, |weights| spreads = widened(spreads, weights))?;
        drop(store);
        if !options.no_distances {
            refuse_mark(spreads)?;
            // Only a graph of all pairs can hold distances, and only it is mapped to find out.
            let weights = spreads[0].count + spreads[1].count;
            if !are_named && weights >= (built.nodes.pow(2) - built.nodes).max(1) {
                let bytes = file.metadata().map_err(Error::io(path))?.len();
                require_room(options.memory, bytes, "checking the weights of all pairs")?;
                check_weights(&file::open(file, path)?, are_named)?;
            }
        }
        save::add_copy(file, path, built.nodes, options.memory)?;
        Ok(completed(account, built, options.directed, options.duplicates))
    }
}

/// Reads the edges in an array or a sparse matrix, and returns how they were read.
fn read_matrix(
    source: Source,
    options: &GraphOptions,
    purpose: Purpose,
    store: &mut EdgeStore,
) -> Result<Vec<String>> {
    refuse_column_flags(options, "this format")?;
    let first_id = u64::from(source.format == Format::MatrixMarket);
    match arrays::open_as_stored(source, purpose, GRAPH_KEYS)? {
        Content::Array(array) => edge_array::read(&array, options.format, purpose, store),
        Content::Sparse(entries, kind) => {
            entries.into_edges(first_id, store)?;
            Ok(vec![kind, format!("ids from {first_id}")])
        }
    }
}

/// Fails if the numbers of a graph look like the distances between all places, unless they are named as
/// weights, or if the largest is a mark for a missing one.
pub fn check_weights(graph: &Graph, are_named: bool) -> Result<()> {
    if !are_named && graph.looks_like_distances() {
        return Err(Error::invalid(format!(
            "this joins all pairs by numbers that behave like distances, and as weights they make far neighbours count most; pass {DISTANCES}, or {NO_DISTANCES} if they are weights"
        )));
    }
    refuse_mark(widened([Spread::EMPTY; 2], graph.weights()))
}

/// The spreads of the ordinary weights and of the usual marks, with these weights added. One amid
/// many ordinary ones changes no verdict, so it is spared the slow search among the marks.
fn widened(mut spreads: [Spread; 2], weights: &[f64]) -> [Spread; 2] {
    for &weight in weights {
        let Spread { low, high, count } = spreads[0];
        let is_amid = count >= MANY_VALUES && (low..=high).contains(&weight);
        let spread = &mut spreads[usize::from(!is_amid && is_usual_mark(weight))];
        *spread = spread.joined(Spread::of(weight));
    }
    spreads
}

fn refuse_mark([others, marks]: [Spread; 2]) -> Result<()> {
    match marks.high > others.high && others.excludes(marks.high) {
        true => Err(Error::invalid(mark_refusal(marks.high, "the weights", NO_DISTANCES))),
        false => Ok(()),
    }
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
    let names_weight = options.weight.is_some() && !options.ignores_weights();
    if options.names_ends() || options.bipartite == Some(true) || names_weight {
        return Err(Error::invalid(format!(
            "{format} has no columns for {SOURCE}, {TARGET}, {WEIGHT} or {BIPARTITE}; leave them out"
        )));
    }
    Ok(())
}

fn size(nodes: usize, edges: usize, is_directed: bool) -> String {
    let edges = counted(edges, if is_directed { "arc" } else { "edge" });
    format!("{}, {edges}", counted(nodes, "node"))
}

/// The account with the graph's size, and with what was dropped or merged.
fn completed(mut account: Account, built: Built, is_directed: bool, rule: Duplicates) -> Account {
    let Built { nodes, edges, cleanup } = built;
    account.clauses.push(size(nodes, edges, is_directed));
    // A list that has every edge twice is just one way to write an undirected graph.
    let (repeat, merged) = match is_directed {
        true => ("repeated arc", "merged".into()),
        false if cleanup.repeats == edges as u64 => ("repeated or reversed edge", "merged".into()),
        false => (
            "repeated or reversed edge",
            format!("merged, and one-way edges made undirected (see {DIRECTED})"),
        ),
    };
    let resolution = match rule {
        Duplicates::Sum => "with differing weights, which were added".into(),
        Duplicates::Mean => "with differing weights, which were averaged".into(),
        _ => format!("with differing weights, of which the largest stands (see {DUPLICATES})"),
    };
    let changes = [
        (cleanup.repeats, repeat, merged),
        (cleanup.conflicts, "edge", resolution),
        (cleanup.self_loops, "self-loop", "dropped, except by propagation".into()),
        (cleanup.zero_weights, "zero weight", "dropped".into()),
    ];
    for (count, noun, fate) in changes.into_iter().filter(|(count, ..)| *count > 0) {
        account.clauses.push(format!("{} {fate}", counted(count, noun)));
    }
    Account { cleanup, ..account }
}
