//! GraphML and Gephi's GEXF, which declare their attributes above the nodes and the edges.

use std::collections::HashMap;

use super::listing::Listing;
use super::xml::{Attributes, Tag, walk};
use crate::format::input::source::Source;
use crate::{Error, Result};

/// Only so many attributes can have a default that matters.
const MOST_DEFAULTS: usize = 64;

/// The name and the default value of each attribute of edges that has one.
type Defaults = Vec<(String, String)>;

/// The two ends of an edge, whose attributes start as the defaults.
fn open_edge(
    edge: Attributes<'_>,
    defaults: &Defaults,
    listing: &mut Listing<'_>,
) -> Result<[u32; 2]> {
    defaults.iter().for_each(|(name, value)| listing.weights.offer(name, value));
    Ok([listing.node(&edge.get("source")?)?, listing.node(&edge.get("target")?)?])
}

enum Element {
    Graph { is_directed: bool },
    Node(u32),
    Edge { ends: [u32; 2], is_arc: bool },
}

/// Reads GraphML. Nested graphs are flattened.
pub fn read_graphml(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut names, mut defaults) = (HashMap::<String, String>::new(), Defaults::new());
    let (mut open, mut has_graph) = (Vec::new(), false);
    // The name of the attribute that is being declared or given, and whether edges may have it.
    let (mut name, mut is_for_edges) = (String::new(), false);
    walk(source, &mut |tag| {
        let takes_default = is_for_edges && defaults.len() < MOST_DEFAULTS;
        match (tag, open.last()) {
            (Tag::Open("key", key), _) => {
                let (id, title) = (key.get("id")?, key.get("attr.name")?);
                name = if title.is_empty() { id.to_string() } else { title.into() };
                is_for_edges = matches!(&*key.get("for")?, "edge" | "all" | "");
                names.insert(id.into(), name.clone());
            }
            (Tag::Close("default", value), None) if takes_default => {
                defaults.push((name.clone(), value.into()))
            }
            (Tag::Open("graph", _), None) if has_graph => {
                return Err(Error::invalid("a second graph starts here; keep one in a file"));
            }
            (Tag::Open("graph", graph), _) => {
                has_graph = true;
                open.push(Element::Graph { is_directed: graph.get("edgedefault")? == "directed" });
            }
            (Tag::Open("node", node), _) => {
                open.push(Element::Node(listing.record(&node.get("id")?)?))
            }
            (Tag::Open("edge", edge), within) => {
                let is_arc = match &*edge.get("directed")? {
                    "" => matches!(within, Some(Element::Graph { is_directed: true })),
                    flag => flag == "true" || flag == "1",
                };
                open.push(Element::Edge { ends: open_edge(edge, &defaults, listing)?, is_arc });
            }
            (Tag::Open("hyperedge" | "locator", _), _) => {
                return Err(Error::invalid(
                    "hyperedges, and graphs in other files, are not read; write them out as edges",
                ));
            }
            (Tag::Open("data", data), _) => {
                let key = data.get("key")?;
                name.replace_range(.., names.get(&*key).map_or(&*key, String::as_str));
            }
            (Tag::Close("data", value), Some(Element::Edge { .. })) if !value.trim().is_empty() => {
                listing.weights.offer(&name, value)
            }
            (Tag::Close("data", value), Some(&Element::Node(node))) if name == "name" => {
                listing.label(node, value.into())?
            }
            (Tag::Close("graph" | "node" | "edge", _), _) => {
                if let Some(Element::Edge { ends, is_arc }) = open.pop() {
                    listing.attributed_edge(ends, is_arc)?;
                }
            }
            _ => {}
        }
        Ok(())
    })?;
    // igraph makes up the ids n0, n1 and so on, and keeps its own as names.
    if listing.keys.names().enumerate().all(|(node, key)| key == format!("n{node}")) {
        listing.name_by_labels(listing.keys.len(), "name");
    }
    Ok(())
}

/// Reads GEXF. Times and hierarchies are ignored.
pub fn read_gexf(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut titles, mut defaults) = (HashMap::<String, String>::new(), Defaults::new());
    // The title of the attribute that is being declared, and whether it is one of edges.
    let (mut title, mut is_for_edges) = (String::new(), false);
    let (mut is_directed, mut open) = (false, None);
    walk(source, &mut |tag| {
        match tag {
            Tag::Open("graph", graph) => is_directed = graph.get("defaultedgetype")? == "directed",
            Tag::Open("attributes", group) => is_for_edges = group.get("class")? == "edge",
            Tag::Open("attribute", attribute) if is_for_edges => {
                title = attribute.get("title")?.into();
                titles.insert(attribute.get("id")?.into(), title.clone());
            }
            Tag::Close("default", value) if is_for_edges && defaults.len() < MOST_DEFAULTS => {
                defaults.push((title.clone(), value.into()))
            }
            Tag::Open("node", node) => {
                let number = listing.record(&node.get("id")?)?;
                listing.label(number, node.get("label")?.into())?;
            }
            Tag::Open("edge", edge) => {
                let ends = open_edge(edge, &defaults, listing)?;
                // NetworkX writes any attribute called `type` here.
                let is_arc = match &*edge.get("type")? {
                    "directed" => true,
                    "undirected" | "mutual" => false,
                    _ => is_directed,
                };
                open = Some((ends, is_arc));
                let weight = edge.get("weight")?;
                if !weight.is_empty() {
                    listing.weights.offer("weight", &weight);
                }
            }
            Tag::Open("attvalue", given) if open.is_some() => {
                // Version 1.0 has `id` for `for`.
                let key = given.get("for")? + given.get("id")?;
                let name = titles.get(&*key).map_or(&*key, String::as_str);
                listing.weights.offer(name, &given.get("value")?);
            }
            Tag::Close("edge", _) => open
                .take()
                .map_or(Ok(()), |(ends, is_arc)| listing.attributed_edge(ends, is_arc))?,
            _ => {}
        }
        Ok(())
    })
}
