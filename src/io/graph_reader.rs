//! Reads a graph in any format.

use std::path::Path;

use super::edge_store::{Built, EdgeStore, Room};
use super::names::counted;
use super::source::{Format, Source};
use super::table::Layout;
use super::{Account, edge_list, matrix_market, metis};
use crate::atomic_file::AtomicFile;
use crate::graph::build::{Cleanup, Duplicates};
use crate::graph::{Graph, file};
use crate::{Error, Result};

/// What the user says about a graph file.
#[derive(Clone, Debug, Default)]
pub struct GraphOptions {
    /// How its text is written.
    pub layout: Layout,
    /// The column of each edge's first node.
    pub source: Option<String>,
    /// The column of its second node.
    pub target: Option<String>,
    /// The column of its weight, or `none`.
    pub weight: Option<String>,
    /// What becomes of repeated edges.
    pub duplicates: Duplicates,
    /// The format of a text file that has no banner.
    pub format: Option<TextFormat>,
    /// The memory for building the graph.
    pub room: Room,
}

/// The text formats that only an extension tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TextFormat {
    /// One edge a row
    Edges,
    /// One node a line; the default for .graph, .mgraph and .metis
    Metis,
}

/// Reads or maps a graph.
pub fn read_graph(source: Source, options: &GraphOptions) -> Result<(Graph, Account)> {
    let path = source.path.clone();
    if source.format() == Format::Rsg {
        let message = "a .rsg file is used in place; give it as a plain, uncompressed file";
        let graph = file::open(
            &source.plain_file.ok_or_else(|| Error::content(&path, None, message))?,
            &path,
        )?;
        refuse_column_flags(&path, options, "a .rsg file")?;
        let clauses = vec!["graph file".into(), size(graph.node_count(), graph.edge_count())];
        return Ok((graph, Account { path, clauses }));
    }
    let read = |source| {
        let (store, clauses) = read_edges(source, options)?;
        let (graph, built) = store.build()?;
        Ok((graph, account(&path, clauses, built, options)))
    };
    read(source).map_err(|error: Error| error.in_file(&path))
}

/// Converts a graph to a `.rsg` file, sorting on disk if it does not fit in memory.
pub fn import(source: Source, options: &GraphOptions, output: &AtomicFile) -> Result<Account> {
    let path = source.path.clone();
    if source.format() == Format::Rsg {
        let (graph, account) = read_graph(source, options)?;
        return file::write(&graph, output.file())
            .map(|()| account)
            .map_err(Error::io(output.path()));
    }
    let convert = |source| {
        let (store, clauses) = read_edges(source, options)?;
        Ok(account(&path, clauses, store.write(output.file(), output.path())?, options))
    };
    convert(source).map_err(|error: Error| error.in_file(&path))
}

fn read_edges(source: Source, options: &GraphOptions) -> Result<(EdgeStore, Vec<String>)> {
    let mut store = EdgeStore::new(options.room.clone(), options.duplicates)?;
    let path = source.path.clone();
    let is_metis = ["graph", "mgraph", "metis"].contains(&source.extension().as_str());
    let is_metis = options.format.map_or(is_metis, |format| format == TextFormat::Metis);
    let clauses = match source.format() {
        Format::Text if is_metis => {
            refuse_column_flags(&path, options, "METIS")?;
            metis::read(source, &mut store)?
        }
        Format::Text if source.extension() == "mtx" && options.format.is_none() => {
            return Err(Error::invalid(
                "the %%MatrixMarket banner is missing; add it, or pass --format edges",
            ));
        }
        Format::Text => edge_list::read(source, options, &mut store)?,
        Format::MatrixMarket => {
            refuse_column_flags(&path, options, "Matrix Market")?;
            let (entries, kind) = matrix_market::read(source, false)?;
            entries.into_edges(1, &mut store)?;
            vec![kind, "ids from 1".into()]
        }
        Format::Npy | Format::Rsg => {
            return Err(Error::invalid("this is an array; give an edge list"));
        }
    };
    Ok((store, clauses))
}

/// A flag that cannot be honoured must not be ignored.
fn refuse_column_flags(path: &Path, options: &GraphOptions, format: &str) -> Result<()> {
    if options.source.is_some() || options.target.is_some() || options.weight.is_some() {
        let message = format!(
            "{format} has no columns for --source, --target or --weight to name; leave them out"
        );
        return Err(Error::content(path, None, message));
    }
    Ok(())
}

fn account(path: &Path, mut clauses: Vec<String>, built: Built, options: &GraphOptions) -> Account {
    clauses.push(size(built.nodes, built.edges));
    clauses.extend(describe(built.cleanup, options.duplicates));
    Account { path: path.to_owned(), clauses }
}

fn size(nodes: usize, edges: usize) -> String {
    format!("{}, {}", counted(nodes as u64, "node"), counted(edges as u64, "edge"))
}

fn describe(cleanup: Cleanup, duplicates: Duplicates) -> impl Iterator<Item = String> {
    let resolution = match duplicates {
        Duplicates::Sum => "with differing weights, which were added",
        Duplicates::Mean => "with differing weights, which were averaged",
        _ => "with differing weights, of which the largest stands (see --duplicates)",
    };
    [
        (cleanup.repeats, "repeated or reversed edge", "merged"),
        (cleanup.conflicts, "edge", resolution),
        (cleanup.self_loops, "self-loop", "dropped"),
        (cleanup.zero_weights, "zero weight", "dropped"),
    ]
    .into_iter()
    .filter(|(count, ..)| *count > 0)
    .map(|(count, noun, fate)| format!("{} {fate}", counted(count, noun)))
}
