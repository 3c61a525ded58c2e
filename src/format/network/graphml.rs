//! GraphML. Nested graphs are flattened.

use std::collections::HashMap;

use super::listing::Listing;
use super::xml::{Tag, walk};
use crate::format::input::source::Source;
use crate::{Error, Result};

/// Only so many attributes can have a default that matters.
const MOST_DEFAULTS: usize = 64;

enum Element {
    Graph { is_directed: bool },
    Node(u32),
    Edge { ends: [u32; 2], is_arc: bool },
}

pub fn read(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut names, mut defaults) =
        (HashMap::<String, String>::new(), Vec::<(String, String)>::new());
    let (mut open, mut graphs) = (Vec::new(), 0);
    // The name of the attribute that is being declared or given, and whether edges may have it.
    let (mut name, mut is_for_edges) = (String::new(), false);
    walk(source, &mut |tag| {
        match (tag, open.last()) {
            (Tag::Open("key", key), _) => {
                let (id, own) = (key.get("id")?, key.get("attr.name")?);
                name = if own.is_empty() { id.to_string() } else { own.into() };
                is_for_edges = matches!(&*key.get("for")?, "edge" | "all" | "");
                names.insert(id.into(), name.clone());
            }
            (Tag::Close("default", value), None)
                if is_for_edges && defaults.len() < MOST_DEFAULTS =>
            {
                defaults.push((name.clone(), value.into()))
            }
            (Tag::Open("graph", _), None) if graphs > 0 => {
                return Err(Error::invalid("a second graph starts here; keep one in a file"));
            }
            (Tag::Open("graph", graph), _) => {
                graphs += 1;
                open.push(Element::Graph { is_directed: graph.get("edgedefault")? == "directed" });
            }
            (Tag::Open("node", node), _) => {
                open.push(Element::Node(listing.record(&node.get("id")?)?))
            }
            (Tag::Open("edge", edge), within) => {
                let is_arc = match &*edge.get("directed")? {
                    "" => matches!(within, Some(Element::Graph { is_directed: true })),
                    own => own == "true" || own == "1",
                };
                let ends =
                    [listing.node(&edge.get("source")?)?, listing.node(&edge.get("target")?)?];
                open.push(Element::Edge { ends, is_arc });
                defaults.iter().for_each(|(name, value)| listing.weights.offer(name, value));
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
    let keys = listing.keys();
    if (0..keys.len()).all(|node| keys.name(node) == format!("n{node}")) {
        listing.name_by_labels(keys.len(), "name");
    }
    Ok(())
}
