//! The groups of flags that several commands share.

use std::path::Path;

use clap::Args;
use clap::builder::BoolishValueParser;
use rsforest::Settings;
use rsforest::io::Duplicates;
use rsforest::io::{
    GraphFormat, GraphOptions, Layout, NodeIndex, Output, Separator, Signals, Source, TableOptions,
    read_graph,
};
use rsforest::{Graph, Result};

use crate::command::console::Console;
use crate::command::usage::usage_error;
use crate::format::messages::counted;
use crate::system::memory;

pub const OUTPUT_HEADING: &str = "Outputs";

#[derive(Args)]
#[command(next_help_heading = "Reading the graph (detected unless given)")]
pub struct GraphFlags {
    /// Take each edge as an arc from its first node to its second
    #[arg(long)]
    directed: bool,
    /// The column of each edge's first node, by name or by position from 1
    #[arg(long, value_name = "COLUMN")]
    source: Option<String>,
    /// The column of its second node
    #[arg(long, value_name = "COLUMN")]
    target: Option<String>,
    /// The column or attribute of its weight, or `none`
    #[arg(long, value_name = "COLUMN")]
    weight: Option<String>,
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
    /// Keep only the largest connected component
    #[arg(long)]
    pub largest_component: bool,
    /// edges, edge-index, matrix, adjacency-list, metis, sif, gal or gwt
    #[arg(long, value_enum, hide_possible_values = true)]
    format: Option<GraphFormat>,
    /// Keep within this much memory, such as 600M or 8G
    #[arg(long, value_name = "SIZE", value_parser = memory::parse_size, help_heading = "General")]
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
        let marks = [self.edge_header, self.edge_comments];
        let layout = layout(self.edge_separator, marks, self.decimal_comma);
        GraphOptions {
            layout: Layout { flag_prefix: "--edge-", ..layout },
            source: self.source.clone(),
            target: self.target.clone(),
            weight: self.weight.clone(),
            directed: self.directed,
            duplicates: self.duplicates,
            format: self.format,
            memory: self.memory,
        }
    }

    /// Adds the memory limit and the progress bar. Exits with a usage error if the settings
    /// contradict each other.
    pub fn completed(&self, mut settings: Settings, console: &Console) -> Settings {
        settings.memory = self.memory;
        console.follow(&mut settings);
        settings.check().map_or_else(|error| usage_error(error), |()| settings)
    }

    /// Reads the graph, and says how.
    pub fn read(&self, path: &Path, console: &Console) -> Result<Graph> {
        let whole = self.read_whole(path, console)?;
        let graph = if self.largest_component { whole.largest_component().0 } else { whole };
        self.note_component(graph.node_count(), console);
        Ok(graph)
    }

    /// Reads the graph, to join tables to it.
    pub fn read_indexed(&self, path: &Path, console: &Console) -> Result<NodeIndex> {
        let whole = self.read_whole(path, console)?;
        let node_index = if self.largest_component {
            NodeIndex::of_largest_component(&whole)
        } else {
            NodeIndex::new(whole)
        };
        self.note_component(node_index.count(), console);
        Ok(node_index)
    }

    fn note_component(&self, nodes: usize, console: &Console) {
        if self.largest_component {
            console.note(format_args!(
                "Kept the largest component, of {}.",
                counted(nodes as u64, "node")
            ));
        }
    }

    fn read_whole(&self, path: &Path, console: &Console) -> Result<Graph> {
        let read = || read_graph(Source::open(path)?, &self.options());
        let (graph, account) = console.during(format_args!("reading {}", path.display()), read)?;
        console.note(account);
        Ok(graph)
    }
}

pub const TABLE_HEADING: &str = "Reading and writing tables (detected unless given)";

#[derive(Args)]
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
    /// Write text such as =A1 to CSV as it is, without the ' that keeps a spreadsheet from running it
    #[arg(long)]
    pub raw: bool,
}

impl TableFlags {
    /// An output that is written only if a path is given.
    pub fn create(&self, path: Option<&Path>) -> Result<Option<Output>> {
        path.map(|path| Output::create(Some(path), self.raw)).transpose()
    }

    pub fn options(&self, columns: &[String], reading: &GraphFlags) -> TableOptions {
        let mut options = self.own_options(columns, reading.decimal_comma);
        options.memory = reading.memory;
        options
    }

    /// For a command that reads no graph.
    pub fn own_options(&self, columns: &[String], decimal_comma: bool) -> TableOptions {
        TableOptions {
            layout: layout(self.separator, [self.header, self.comments], decimal_comma),
            id: self.id.clone(),
            columns: columns.to_vec(),
            ..TableOptions::default()
        }
    }
}

/// How a table is written, from its flags.
pub fn layout(
    separator: Option<Separator>,
    [header, comments]: [Option<bool>; 2],
    decimal_comma: bool,
) -> Layout {
    Layout { separator, header, comments, decimal_comma, flag_prefix: "--" }
}

/// Reads signals, and says how.
pub fn read_signals(
    source: Source,
    options: &TableOptions,
    node_index: &mut NodeIndex,
    console: &Console,
) -> Result<Signals> {
    let activity = format!("reading {}", source.path.display());
    let (signals, account) =
        console.during(activity, || Signals::read(source, options, node_index))?;
    console.note(account);
    Ok(signals)
}
