//! The text formats that hold only graphs, and how each is recognised.

mod adjacency_list;
mod dimacs;
mod gml;
mod listing;
mod mesh;
mod metis;
mod pajek;
mod spatial_weights;
mod xml;
mod xml_graphs;

use listing::Listing;

use super::graph_options::{GraphFormat, GraphOptions};
use super::input::signature::{Format, ascii};
use super::input::source::Source;
use super::input::statements::Statements;
use crate::graph::import::edge_store::EdgeStore;
use crate::terms::{BIPARTITE, FORMAT_EDGES, SOURCE, TARGET};
use crate::{Error, Result};

type ReadText = fn(&mut Statements, &mut Listing<'_>) -> Result<()>;

#[derive(Clone, Copy)]
enum Reader {
    Text(ReadText),
    Xml(fn(Source, &mut Listing<'_>) -> Result<()>),
}

#[derive(Clone, Copy)]
pub struct Syntax {
    name: &'static str,
    reader: Reader,
    /// Whether it tells arcs from edges.
    pub declares_arcs: bool,
    /// Whether its numbers are lengths by its definition.
    pub holds_lengths: bool,
}

const METIS: Syntax = Syntax::plain("METIS", metis::read);
const SIF: Syntax = Syntax::plain("SIF", adjacency_list::read_sif);
const ADJACENCY_LIST: Syntax = Syntax::plain("adjacency list", adjacency_list::read);
const GAL: Syntax = Syntax::plain("GAL", spatial_weights::read_gal);
const GWT: Syntax = Syntax::plain("GWT", spatial_weights::read_gwt);
const INLA: Syntax = Syntax::plain("INLA graph", spatial_weights::read_inla);
const OBJ: Syntax = Syntax::plain("OBJ mesh", mesh::read_obj);

impl Syntax {
    const fn plain(name: &'static str, read: ReadText) -> Self {
        Self { name, reader: Reader::Text(read), declares_arcs: false, holds_lengths: false }
    }

    const fn with_arcs(name: &'static str, reader: Reader) -> Self {
        Self { name, reader, declares_arcs: true, holds_lengths: false }
    }

    /// None for a table. A flag counts first, then a signature, and then the extension.
    pub fn of(source: &Source, options: &GraphOptions) -> Option<Self> {
        let text = ascii(if source.format == Format::Text { &source.head } else { return None });
        if let (None, Some(syntax)) = (options.format, Self::by_signature(&text)) {
            return Some(syntax);
        }
        Some(match (options.format, source.extension.as_str()) {
            (Some(GraphFormat::Metis), _) | (None, "graph" | "mgraph" | "metis") => METIS,
            (None, _) if options.names_ends() => return None,
            (Some(GraphFormat::Sif), _) | (None, "sif") => SIF,
            (Some(GraphFormat::AdjacencyList), _) | (None, "adjlist") => ADJACENCY_LIST,
            (Some(GraphFormat::Gal), _) | (None, "gal") => GAL,
            (Some(GraphFormat::Gwt), _) | (None, "gwt" | "kwt") => GWT,
            (Some(GraphFormat::Inla), _) => INLA,
            (None, "obj") => OBJ,
            _ => return None,
        })
    }

    fn by_signature(text: &str) -> Option<Self> {
        let lines = text.split(['\n', '\r']).map(str::trim);
        let lines = lines.filter(|line| !line.is_empty() && !line.starts_with(['#', '%']));
        let rows =
            Vec::from_iter(lines.map(|line| Vec::from_iter(line.split_whitespace().take(8))));
        let has_root = |name: &str| text.trim_start().starts_with('<') && text.contains(name);
        Some(match spatial_weights::width_below_header(&rows) {
            _ if has_root("<graphml") => {
                Self::with_arcs("GraphML", Reader::Xml(xml_graphs::read_graphml))
            }
            _ if has_root("<gexf") => Self::with_arcs("GEXF", Reader::Xml(xml_graphs::read_gexf)),
            _ if gml::is_signature(&rows) => Self::with_arcs("GML", Reader::Text(gml::read)),
            _ if pajek::is_signature(&rows) => Self::with_arcs("Pajek", Reader::Text(pajek::read)),
            _ if dimacs::is_signature(&rows) => Self {
                holds_lengths: rows.iter().any(|row| row.starts_with(&["p", "sp"])),
                ..Self::with_arcs("DIMACS", Reader::Text(dimacs::read))
            },
            _ if mesh::is_off(&rows) => Self::plain("OFF mesh", mesh::read_off),
            _ if spatial_weights::is_inla(&rows) => INLA,
            _ if mesh::is_obj(&rows) => OBJ,
            Some(2) => GAL,
            Some(3) => GWT,
            _ => return None,
        })
    }

    /// Reads every edge into `store`, and returns how the file was read.
    pub fn read(
        self,
        source: Source,
        options: &GraphOptions,
        store: &mut EdgeStore,
    ) -> Result<Vec<String>> {
        let Self { name, reader, .. } = self;
        if options.names_ends() || options.bipartite == Some(true) {
            return Err(Error::invalid(format!(
                "this is read as {name}, which has no columns for {SOURCE}, {TARGET} or {BIPARTITE}; leave them out, or pass {FORMAT_EDGES}"
            )));
        }
        let mut listing = Listing::new(name, options, store);
        match reader {
            Reader::Text(read) => Statements::parse(source, |text| read(text, &mut listing))?,
            Reader::Xml(read) => read(source, &mut listing)?,
        }
        listing.finish()
    }
}
