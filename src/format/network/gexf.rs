//! Gephi's GEXF. Times and hierarchies are ignored.

use std::collections::HashMap;

use super::listing::Listing;
use super::xml::{Tag, walk};
use crate::Result;
use crate::format::input::source::Source;

pub fn read(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut titles, mut is_for_edges) = (HashMap::<String, String>::new(), false);
    let (mut is_directed, mut open_edge) = (false, None);
    walk(source, &mut |tag| {
        match tag {
            Tag::Open("graph", graph) => is_directed = graph.get("defaultedgetype")? == "directed",
            Tag::Open("attributes", group) => is_for_edges = group.get("class")? == "edge",
            Tag::Open("attribute", own) if is_for_edges => {
                _ = titles.insert(own.get("id")?.into(), own.get("title")?.into())
            }
            Tag::Open("node", node) => _ = listing.node(&node.get("id")?)?,
            Tag::Open("edge", edge) => {
                let (kind, weight) = (edge.get("type")?, edge.get("weight")?);
                let ends =
                    [listing.node(&edge.get("source")?)?, listing.node(&edge.get("target")?)?];
                open_edge =
                    Some((ends, if kind.is_empty() { is_directed } else { kind == "directed" }));
                if !weight.is_empty() {
                    listing.attribute("weight", &weight);
                }
            }
            Tag::Open("attvalue", own) if open_edge.is_some() => {
                // Version 1.0 has `id` for `for`.
                let key = own.get("for")? + own.get("id")?;
                listing
                    .attribute(titles.get(&*key).map_or(&*key, String::as_str), &own.get("value")?);
            }
            Tag::Close("edge", _) => open_edge
                .take()
                .map_or(Ok(()), |(ends, is_arc)| listing.attributed_edge(ends, is_arc))?,
            _ => {}
        }
        Ok(())
    })
}
