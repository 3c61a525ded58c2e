//! The groups of flags that several commands share.

use std::path::Path;

use clap::Args;
use clap::builder::BoolishValueParser;

use crate::command::console::Console;
use crate::command::usage::or_usage_error;
use crate::engine::options::Options;
use crate::io::{
    Arcs, Duplicates, GraphFormat, GraphOptions, Layout, MissingIds, NodeIndex, NodeOrder, Output,
    Separator, Signals, Source, TableOptions, read_graph,
};
use crate::messages::counted;
use crate::system::memory::{self, BASE_BYTES};
use crate::{Graph, Result};

pub const OUTPUT_HEADING: &str = "Outputs";

#[derive(Args, Default)]
#[command(next_help_heading = "Reading the graph (detected unless given)")]
pub struct GraphFlags {
    /// Take each edge as an arc from its first node to its second
    #[arg(long)]
    directed: bool,
    /// Take arcs as edges in `propagate` too, though the file declares them
    #[arg(long, conflicts_with = "directed")]
    undirected: bool,
    /// The two ends are different kinds of node; their ids become user:3 and item:3
    #[arg(long)]
    bipartite: bool,
    /// An id means the same at both ends, whatever their columns are called
    #[arg(long, conflicts_with = "bipartite")]
    no_bipartite: bool,
    /// The column of each edge's first node, by name or by position from 1
    #[arg(long, value_name = "COLUMN")]
    source: Option<String>,
    /// The column of its second node
    #[arg(long, value_name = "COLUMN")]
    target: Option<String>,
    /// The column or attribute of its weight, or `none`
    #[arg(long, value_name = "COLUMN")]
    weight: Option<String>,
    /// The numbers are lengths: the weight of an edge is the median length over its own
    #[arg(long)]
    distances: bool,
    /// The numbers are weights as they stand, even if they look like lengths
    #[arg(long, conflicts_with = "distances")]
    no_distances: bool,
    /// What becomes of the weights of a repeated edge
    #[arg(long, value_enum, default_value_t)]
    duplicates: Duplicates,
    /// Whether the first row names the columns
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    edge_header: Option<bool>,
    /// comma, semicolon, tab, pipe or space
    #[arg(long, value_name = "NAME")]
    edge_separator: Option<Separator>,
    /// Whether lines that start with # or % are comments
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    edge_comments: Option<bool>,
    /// Read 1,234 as a little more than one, in every file
    #[arg(long)]
    pub decimal_comma: bool,
    /// What becomes of a row whose id is empty or a mark such as NA, in every file
    #[arg(long, value_enum, value_name = "error|drop|name", default_value_t)]
    #[arg(hide_possible_values = true)]
    missing_ids: MissingIds,
    /// The node order, which values without ids follow [default: the file's own, if it lists its nodes]
    #[arg(long, value_enum, value_name = "ids|file", default_value_t)]
    #[arg(hide_default_value = true, hide_possible_values = true)]
    order: NodeOrder,
    /// Keep only the largest connected component
    #[arg(long)]
    pub largest_component: bool,
    /// edges, edge-index, matrix, adjacency-list, metis, sif, gal, gwt or inla
    #[arg(long, value_enum, hide_possible_values = true)]
    format: Option<GraphFormat>,
    /// Keep within this much memory, such as 600M or 8G
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "General")]
    pub memory: Option<u64>,
}

/// In a command that reads only a graph, `--header` can only mean `--edge-header`, and so on.
pub fn with_short_edge_flags(argument: clap::Arg) -> clap::Arg {
    match argument.get_id().as_str() {
        "edge_header" => argument.visible_alias("header"),
        "edge_separator" => argument.visible_alias("separator"),
        "edge_comments" => argument.visible_alias("comments"),
        _ => argument,
    }
}

impl GraphFlags {
    pub fn options(&self) -> GraphOptions {
        GraphOptions {
            layout: Layout {
                separator: self.edge_separator,
                header: self.edge_header,
                comments: self.edge_comments,
                decimal_comma: self.decimal_comma,
                missing_ids: self.missing_ids,
                is_of_edges: true,
            },
            order: self.order,
            source: self.source.clone(),
            target: self.target.clone(),
            weight: self.weight.clone(),
            distances: self.distances,
            no_distances: self.no_distances,
            directed: self.directed,
            arcs: if self.undirected { Arcs::Ignored } else { Arcs::Noted },
            bipartite: (self.bipartite || self.no_bipartite).then_some(self.bipartite),
            duplicates: self.duplicates,
            format: self.format,
            memory: self.memory,
        }
    }

    /// Gives options their host. Exits with a usage error if they contradict each other.
    pub fn completed(&self, options: Options, console: &Console) -> Options {
        or_usage_error(options.check());
        Options { host: console.host(self.memory), ..options }
    }

    /// Reads the graph, and says how. Tables can then be joined to it.
    pub fn read(&self, path: &Path, console: &Console) -> Result<NodeIndex> {
        self.read_with(Arcs::Noted, path, console)
    }

    /// Reads the graph. `arcs` is what becomes of declared arcs, unless `--undirected` is given.
    pub fn read_with(&self, arcs: Arcs, path: &Path, console: &Console) -> Result<NodeIndex> {
        let arcs = if self.undirected { Arcs::Ignored } else { arcs };
        let options = GraphOptions { arcs, ..self.options() };
        let whole = console.read(Source::open(path)?, |source| read_graph(source, &options))?;
        if !self.largest_component {
            return Ok(NodeIndex::new(whole));
        }
        // The component's rows are built in pieces, which grow by doubling and are then joined.
        let per_arc = if whole.is_weighted() { 36 } else { 12 };
        let bytes = per_arc * whole.targets.len() + 48 * whole.node_count() + 2 * whole.ids.bytes();
        memory::require_room(self.memory, bytes as u64, "taking the largest component")?;
        let component = NodeIndex::of_largest_component(&whole);
        let nodes = counted(component.count(), "node");
        console.note(format_args!("Kept the largest component, of {nodes}."));
        Ok(component)
    }

    /// Fails unless the graph, and so many more bytes, fit the limit on the memory. It is for a command's last
    /// step, where no job follows that would refuse the graph.
    pub fn require_room(&self, graph: &Graph, bytes: usize, step: &str) -> Result<()> {
        memory::require_room(self.memory, bytes as u64, step)?;
        let held = graph.bytes() as u64 + BASE_BYTES / 2;
        self.memory.map_or(Ok(()), |limit| memory::require(held, limit, step))
    }
}

pub const TABLE_HEADING: &str = "Reading and writing tables (detected unless given)";

#[derive(Args, Default)]
#[command(next_help_heading = TABLE_HEADING)]
pub struct TableFlags {
    /// The column of node ids, by name or by position from 1, or `none`
    #[arg(long, value_name = "COLUMN")]
    id: Option<String>,
    /// Whether the first row names the columns
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,
    /// comma, semicolon, tab, pipe or space
    #[arg(long, value_name = "NAME")]
    separator: Option<Separator>,
    /// Whether lines that start with # or % are comments
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    comments: Option<bool>,
    /// A mark for a missing value, such as M; it may be given several times. With `none`, -999 is data
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    na: Vec<String>,
    /// Labels, levels and seeds that differ only in letter case are meant to differ
    #[arg(long)]
    keep_case: bool,
    /// Write text such as =A1 as it is, without the ' that keeps a spreadsheet from running it
    #[arg(long)]
    pub raw: bool,
}

impl TableFlags {
    /// An output that is written only if a path is given.
    pub fn create(&self, path: Option<&Path>) -> Result<Option<Output>> {
        path.map(|path| Output::create(Some(path), self.raw)).transpose()
    }

    pub fn options(&self, columns: &[String], reading: &GraphFlags) -> TableOptions {
        let mut options = self.options_without_graph(columns, reading.decimal_comma);
        (options.memory, options.layout.missing_ids) = (reading.memory, reading.missing_ids);
        options
    }

    /// For a command that reads no graph.
    pub fn options_without_graph(&self, columns: &[String], decimal_comma: bool) -> TableOptions {
        let Self { separator, header, comments, .. } = *self;
        TableOptions {
            layout: Layout { separator, header, comments, decimal_comma, ..Layout::default() },
            id: self.id.clone(),
            columns: columns.to_vec(),
            gap_marks: self.na.clone(),
            keeps_case: self.keep_case,
            ..TableOptions::default()
        }
    }
}

/// Reads signals, and says how.
pub fn read_signals(
    source: Source,
    options: &TableOptions,
    node_index: &mut NodeIndex,
    console: &Console,
) -> Result<Signals> {
    console.read(source, |source| Signals::read(source, options, node_index))
}

/// Reads a size of memory. Without an `i`, the units are powers of 1000.
pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    let bytes = parse_size::parse_size(text.trim());
    bytes.map(|bytes| bytes.min(1 << 60)).map_err(|_| "give a size such as 600M, 8G or 2GiB")
}
