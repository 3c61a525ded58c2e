//! The Graph Modelling Language: keys, each with a number, a string or a list in brackets.

use html_escape::decode_html_entities;

use super::listing::Listing;
use crate::format::input::lines::LONGEST_LINE;
use crate::format::input::statements::Statements;
use crate::messages::quoted;
use crate::{Error, Result};

pub fn is_signature(rows: &[Vec<&str>]) -> bool {
    let is_credit = |row: &&Vec<&str>| {
        ["creator", "version", "comment"].contains(&row[0].to_lowercase().as_str())
    };
    let start: String = rows.iter().skip_while(is_credit).flatten().take(2).copied().collect();
    start.starts_with("graph[")
}

/// A key, with its value unless that is a list.
type Entry = (String, Option<String>);

pub fn read(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    let mut has_graph = false;
    while has_word(text)? {
        match next_entry(text)?.ok_or_else(stray)? {
            (_, Some(_)) => {}
            (key, None) if key != "graph" => read_list(text, |_, _| {})?,
            _ if std::mem::replace(&mut has_graph, true) => {
                return Err(Error::invalid("a second graph starts here; keep one in a file"));
            }
            _ => read_graph(text, listing)?,
        }
    }
    let keys = &listing.keys;
    if let Some(node) = (0..keys.len()).find(|&node| !listing.has_record(node as u32)) {
        return Err(Error::invalid(format!(
            "an edge has the end {}, and no node has that id; add one",
            quoted(&keys.name(node))
        )));
    }
    listing.name_by_labels(keys.len(), "label");
    Ok(())
}

fn read_graph(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    let (mut is_directed, mut has_edges) = (false, false);
    while let Some((key, value)) = next_entry(text)? {
        match (key.as_str(), value) {
            ("directed", Some(_)) if has_edges && listing.options.directed => {
                let message = "`directed` comes after edges; move it to the start of the graph";
                return Err(Error::invalid(message));
            }
            ("directed", Some(value)) => is_directed = value == "1",
            (_, Some(_)) => {}
            ("node", None) => read_node(text, listing)?,
            ("edge", None) => read_edge(text, is_directed, listing).map(|()| has_edges = true)?,
            (_, None) => read_list(text, |_, _| {})?,
        }
    }
    Ok(())
}

fn read_node(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    let (mut id, mut label) = (String::new(), None);
    read_list(text, |key, value| match key {
        "id" => id = value,
        "label" => label = Some(value),
        "name" => _ = label.get_or_insert(value),
        _ => {}
    })?;
    if listing.keys.find(&id).is_some_and(|node| listing.has_record(node)) {
        return Err(Error::invalid("a node above has the same id; give each its own"));
    }
    let node = listing.record(&id)?;
    label.map_or(Ok(()), |label| listing.label(node, label))
}

fn read_edge(text: &mut Statements, mut is_arc: bool, listing: &mut Listing<'_>) -> Result<()> {
    let (mut source, mut target) = (String::new(), String::new());
    read_list(text, |key, value| match key {
        "source" => source = value,
        "target" => target = value,
        "directed" => is_arc = value == "1",
        _ => listing.weights.offer(key, &value),
    })?;
    let ends = [listing.node(&source)?, listing.node(&target)?];
    listing.attributed_edge(ends, is_arc)
}

/// Visits the keys and the values of the list that is open, and passes over the lists within it.
fn read_list(text: &mut Statements, mut visit: impl FnMut(&str, String)) -> Result<()> {
    let mut depth = 1_u64;
    while depth > 0 {
        match next_entry(text)? {
            Some((key, Some(value))) if depth == 1 => visit(&key, value),
            Some((_, value)) => depth += u64::from(value.is_none()),
            None => depth -= 1,
        }
    }
    Ok(())
}

/// The next entry of the list that is open, or none at its end.
fn next_entry(text: &mut Statements) -> Result<Option<Entry>> {
    let key = match word(text)? {
        "]" => return Ok(None),
        "[" | "\"" => return Err(stray()),
        key => key.to_owned(),
    };
    match word(text)? {
        "]" => Err(stray()),
        "[" => Ok(Some((key, None))),
        "\"" => Ok(Some((key, Some(string(text)?)))),
        value => Ok(Some((key, Some(value.into())))),
    }
}

/// Passes over any comments, and tells whether a word follows.
fn has_word(text: &mut Statements) -> Result<bool> {
    while matches!(text.rest().trim_start().as_bytes(), [] | [b'#', ..]) {
        if text.next_line()?.is_none() {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The next word, bracket or quote.
fn word(text: &mut Statements) -> Result<&str> {
    has_word(text)?;
    text.word(&['[', ']', '"'])?.ok_or_else(cut_short)
}

/// The rest of a string whose quote has been taken. It may go on over several lines.
fn string(text: &mut Statements) -> Result<String> {
    let mut string = String::new();
    while string.len() < LONGEST_LINE {
        if let Some(len) = text.rest().find('"') {
            return Ok(decode_html_entities(&(string + &text.take(len + 1)[..len])).into());
        }
        string.extend([text.rest().trim_end(), " "]);
        text.next_line()?.ok_or_else(cut_short)?;
    }
    Err(Error::invalid("a quote above never closes; close it"))
}

fn stray() -> Error {
    Error::invalid("this bracket or quote lacks a key, or a key lacks its value; mend the line")
}

fn cut_short() -> Error {
    Error::invalid("the file ends before its last bracket or quote; copy it again")
}
