//! The names that columns usually have, and how names appear in messages.

use crate::format::messages::quoted;

pub const SOURCE: &[&str] = &[
    "source",
    "src",
    "from",
    "sourceid",
    "srcid",
    "fromid",
    "fromnode",
    "fromnodeid",
    "sourcenode",
    "node1",
    "nodea",
    "id1",
    "vertex1",
    "citing",
    "citingid",
    "citingpaper",
    "origin",
    "start",
    "startid",
    "head",
    "row",
    "u",
    "i",
];
pub const TARGET: &[&str] = &[
    "target",
    "dst",
    "to",
    "dest",
    "destination",
    "targetid",
    "dstid",
    "toid",
    "tonode",
    "tonodeid",
    "targetnode",
    "node2",
    "nodeb",
    "id2",
    "vertex2",
    "cited",
    "citedid",
    "citedpaper",
    "end",
    "endid",
    "tail",
    "col",
    "column",
    "v",
    "j",
];
pub const WEIGHT: &[&str] =
    &["weight", "weights", "edgeweight", "w", "strength", "similarity", "affinity", "value"];
pub const ID: &[&str] =
    &["node", "nodeid", "id", "vertex", "vertexid", "paperid", "paper", "userid", "name", "index"];
pub const SET: &[&str] =
    &["set", "setid", "setname", "geneset", "seedset", "column", "pathway", "term"];
pub const MEMBER: &[&str] = &["member", "gene", "geneid", "protein", "symbol", "seed"];
/// The names of labels that no feature would have.
pub const SURE_LABEL: &[&str] = &["label", "class", "classlabel", "target"];
pub const LABEL: &[&str] =
    &["label", "class", "classlabel", "category", "target", "community", "group", "topic", "y"];

/// A name without its case, spaces and punctuation.
fn simplified(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether a name is one of `usual`.
pub fn is_among(name: &str, usual: &[&str]) -> bool {
    name.len() < 32 && usual.contains(&simplified(name).as_str())
}

/// Whether a name is usual for any column.
pub fn is_usual(name: &str) -> bool {
    [SOURCE, TARGET, WEIGHT, ID, LABEL].iter().any(|usual| is_among(name, usual))
}

/// The column with the earliest of the `usual` names.
pub fn find(header: &[String], usual: &[&str]) -> Option<usize> {
    let header: Vec<_> = header.iter().map(|name| simplified(name)).collect();
    usual.iter().find_map(|usual| header.iter().position(|name| name == usual))
}

/// The column that a flag names, by its header or by its position from 1.
pub fn resolve(
    header: Option<&[String]>,
    width: usize,
    flag: &str,
    name: &str,
) -> Result<usize, String> {
    let names = header.unwrap_or_default();
    let position = || name.parse::<usize>().ok()?.checked_sub(1).filter(|&column| column < width);
    (names.iter().position(|known| known == name))
        .or_else(|| names.iter().position(|known| known.to_lowercase() == name.to_lowercase()))
        .or_else(position)
        .ok_or_else(|| {
            let known: String = names.iter().take(12).map(|name| quoted(name) + ", ").collect();
            format!(
                "{flag} {}: there is no such column; use {known}or a position from 1 to {width}",
                quoted(name)
            )
            .replace("use or ", "use ")
        })
}
