//! Gephi's GEXF. Times and hierarchies are ignored.

use std::collections::HashMap;

use super::listing::Listing;
use super::xml::{Tag, walk};
use crate::Result;
use crate::format::input::source::Source;

/// Only so many attributes can have a default that matters.
const MOST_DEFAULTS: usize = 64;

pub fn read(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut titles, mut is_for_edges) = (HashMap::<String, String>::new(), false);
    // The attribute of edges that is being declared, and the defaults so far.
    let (mut title, mut defaults) = (String::new(), Vec::<(String, String)>::new());
    let (mut is_directed, mut open_edge) = (false, None);
    walk(source, &mut |tag| {
        match tag {
            Tag::Open("graph", graph) => is_directed = graph.get("defaultedgetype")? == "directed",
            Tag::Open("attributes", group) => is_for_edges = group.get("class")? == "edge",
            Tag::Open("attribute", own) if is_for_edges => {
                title = own.get("title")?.into();
                titles.insert(own.get("id")?.into(), title.clone());
            }
            Tag::Close("default", value) if is_for_edges && defaults.len() < MOST_DEFAULTS => {
                defaults.push((title.clone(), value.into()))
            }
            Tag::Open("node", node) => {
                let number = listing.record(&node.get("id")?)?;
                listing.label(number, node.get("label")?.into())?;
            }
            Tag::Open("edge", edge) => {
                let ends =
                    [listing.node(&edge.get("source")?)?, listing.node(&edge.get("target")?)?];
                // NetworkX writes any attribute called `type` here.
                let is_arc = match &*edge.get("type")? {
                    "directed" => true,
                    "undirected" | "mutual" => false,
                    _ => is_directed,
                };
                open_edge = Some((ends, is_arc));
                defaults.iter().for_each(|(name, value)| listing.weights.offer(name, value));
                let weight = edge.get("weight")?;
                if !weight.is_empty() {
                    listing.weights.offer("weight", &weight);
                }
            }
            Tag::Open("attvalue", own) if open_edge.is_some() => {
                // Version 1.0 has `id` for `for`.
                let key = own.get("for")? + own.get("id")?;
                listing
                    .weights
                    .offer(titles.get(&*key).map_or(&*key, String::as_str), &own.get("value")?);
            }
            Tag::Close("edge", _) => open_edge
                .take()
                .map_or(Ok(()), |(ends, is_arc)| listing.attributed_edge(ends, is_arc))?,
            _ => {}
        }
        Ok(())
    })
}
