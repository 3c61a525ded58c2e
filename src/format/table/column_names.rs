//! The names that columns usually have, and how names appear in messages.

use super::row::Row;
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
    "initnode",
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
    "termnode",
    "col",
    "column",
    "v",
    "j",
];
pub const WEIGHT: &[&str] =
    &["weight", "weights", "edgeweight", "w", "strength", "similarity", "affinity", "value"];
pub const ID: &[&str] =
    &["node", "nodeid", "id", "vertex", "vertexid", "paperid", "paper", "userid", "name", "index"];
#[rustfmt::skip]
pub const TIME: &[&str] = &[
    "timestamp", "datetime", "time", "date", "ts", "t", "day", "hour", "week", "month", "year", "step", "period",
];
pub const SET: &[&str] =
    &["set", "setid", "setname", "geneset", "seedset", "column", "pathway", "term"];
pub const MEMBER: &[&str] = &["member", "gene", "geneid", "protein", "symbol", "seed"];
/// The names of labels that no feature would have.
pub const SURE_LABEL: &[&str] = &["label", "class", "classlabel", "target"];
pub const LABEL: &[&str] =
    &["label", "class", "classlabel", "category", "target", "community", "group", "topic", "y"];

/// What a third column may hold that is no weight.
pub const NO_WEIGHT: &[&str] =
    &["time", "timestamp", "ts", "t", "date", "year", "type", "label", "layer", "id", "relation"];

/// What the ends of edges are, and what tells the two apart.
const NOUNS: &str = "node vertex gene protein interactor symbol name user person member author paper article \
    page url site drug compound disease species item product movie word term entity subject object \
    parent child follower followee friend neighbour neighbor partner sender receiver recipient regulator tf \
    source target origin destination airport station city country county zone region account address actor";
const MARKERS: &str = "preferred official entrez uniprot first second other left right start end from code \
    src dst to id one two a b x y";
#[rustfmt::skip]
const PAIRS: [[&str; 2]; 11] = [
    ["1", "2"], ["a", "b"], ["from", "to"], ["source", "target"], ["src", "dst"], ["start", "end"],
    ["left", "right"], ["first", "second"], ["one", "two"], ["origin", "destination"], ["origin", "dest"],
];

/// Whether a name says what an end of an edge is, as `gene1` and `Interactor B` do.
pub fn is_role(name: &str) -> bool {
    let (name, mut has_noun) =
        (if name.len() < 48 { simplified(name) } else { return false }, false);
    let mut rest = name.as_str();
    while !rest.is_empty() {
        let after = |words: &str| {
            words
                .split(' ')
                .filter_map(|word| rest.strip_prefix(word))
                .min_by_key(|after| after.len())
        };
        has_noun |= after(NOUNS).is_some();
        let Some(after) =
            after(NOUNS).or(after(MARKERS)).or(rest.strip_prefix(|c: char| c.is_ascii_digit()))
        else {
            return false;
        };
        rest = after;
    }
    has_noun
}

/// Whether two names differ as those of two ends do: `drug_1` and `drug_2`, or `from_stop` and `to_stop`.
pub fn are_pair(first: &str, second: &str) -> bool {
    let (first, second) =
        if first.len() < 64 { (simplified(first), simplified(second)) } else { return false };
    PAIRS.iter().any(|[own, other]| {
        let stems = [
            (first.strip_suffix(own), second.strip_suffix(other)),
            (first.strip_prefix(own), second.strip_prefix(other)),
        ];
        let inside = own.len() > 2 && first.replacen(own, other, 1) == second && first != second;
        inside
            || stems.iter().any(|(stem, same)| {
                stem == same
                    && stem.is_some_and(|stem| stem.matches(char::is_alphabetic).count() > 2)
            })
    })
}

/// Whether a row has two names that are surely those of columns.
pub fn names_columns(row: &Row) -> bool {
    let names = Vec::from_iter(row.iter().take(16));
    let is_known = |name: &&&str| name.len() > 1 && (is_usual(name) || is_role(name));
    names.iter().filter(is_known).count() > 1
        || names.windows(2).any(|pair| are_pair(pair[0], pair[1]))
}

/// A name without its case, spaces and punctuation.
pub fn simplified(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether a name says that its numbers are lengths, as `dist_m` and `travel_time` do.
pub fn says_length(name: &str) -> bool {
    let name = simplified(name);
    let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
    (has(&["distance", "length", "metre", "meter", "traveltime", "duration"])
        && !has(&["inv", "param"]))
        || ["dist", "distm", "distkm", "len", "km", "miles", "cost"].contains(&name.as_str())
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
