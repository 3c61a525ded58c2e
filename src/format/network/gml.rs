//! The Graph Modelling Language: keys, each with a number, a string or a list in brackets.

use super::entities::resolved;
use super::listing::Listing;
use super::statements::for_each_line;
use crate::format::input::lines::LONGEST_LINE;
use crate::format::input::source::Source;
use crate::messages::quoted;
use crate::{Error, Result};

pub fn is_signature(rows: &[Vec<&str>]) -> bool {
    let is_credit = |row: &&Vec<&str>| {
        ["creator", "version", "comment"].contains(&row[0].to_lowercase().as_str())
    };
    let start: String = rows.iter().skip_while(is_credit).flatten().take(2).copied().collect();
    start.starts_with("graph[")
}

#[derive(Default)]
struct Parser {
    /// The keys of the outer two lists that are open, and the number of all.
    lists: Vec<String>,
    depth: usize,
    key: Option<String>,
    /// A string that goes on in the next line.
    open_string: Option<String>,
    graphs: usize,
    is_directed: bool,
    has_edges: bool,
    /// Of the node or the edge that is being read: its id and label, or its source and target.
    fields: [Option<String>; 2],
    /// Whether that edge is an arc, if it says so itself.
    is_arc: Option<bool>,
}

pub fn read(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let mut parser = Parser::default();
    for_each_line(source, &[], &mut |line| parser.take_line(line, listing))?;
    let keys = &listing.keys;
    if parser.depth > 0 || parser.open_string.is_some() {
        return Err(Error::invalid(
            "the file ends before its last bracket or quote; copy it again",
        ));
    } else if let Some(node) = (0..keys.len()).find(|&node| !listing.has_record(node as u32)) {
        return Err(Error::invalid(format!(
            "an edge has the end {}, and no node has that id; add one",
            quoted(&keys.name(node))
        )));
    }
    listing.name_by_labels(keys.len(), "label");
    Ok(())
}

impl Parser {
    fn take_line(&mut self, mut rest: &str, listing: &mut Listing<'_>) -> Result<()> {
        let ends_word = |c: char| c.is_whitespace() || "[]\"".contains(c);
        loop {
            if let Some(mut text) = self.open_string.take() {
                let Some((end, after)) = rest.split_once('"') else {
                    if text.len() + rest.len() >= LONGEST_LINE {
                        return Err(Error::invalid("a quote above never closes; close it"));
                    }
                    self.open_string = Some(text + rest + " ");
                    return Ok(());
                };
                text.push_str(end);
                self.take_word(&resolved(&text), listing)?;
                rest = after;
            }
            rest = rest.trim_start();
            let mut len = 1;
            match rest.as_bytes().first() {
                None | Some(b'#') => return Ok(()),
                Some(b'"') => self.open_string = Some(String::new()),
                Some(b'[') => self.open_list()?,
                Some(b']') => self.close_list(listing)?,
                _ => {
                    len = rest.find(ends_word).unwrap_or(rest.len());
                    self.take_word(&rest[..len], listing)?;
                }
            }
            rest = &rest[len..];
        }
    }

    /// The key of the list that is open, if that is the graph or one of its own.
    fn place(&self) -> &str {
        match &self.lists[..] {
            [graph, ..] if graph == "graph" && self.depth <= 2 => &self.lists[self.depth - 1],
            _ => "",
        }
    }

    fn take_word(&mut self, word: &str, listing: &mut Listing<'_>) -> Result<()> {
        let Some(key) = self.key.take() else {
            self.key = Some(word.into());
            return Ok(());
        };
        match (self.place(), key.as_str()) {
            ("graph", "directed") if self.has_edges && listing.options.directed => {
                return Err(Error::invalid(
                    "`directed` comes after edges; move it to the start of the graph",
                ));
            }
            ("graph", "directed") => self.is_directed = word == "1",
            ("edge", "directed") => self.is_arc = Some(word == "1"),
            ("node", "id") | ("edge", "source") => self.fields[0] = Some(word.into()),
            ("node", "label") | ("edge", "target") => self.fields[1] = Some(word.into()),
            ("node", "name") => _ = self.fields[1].get_or_insert(word.into()),
            ("edge", _) => listing.weights.offer(&key, word),
            _ => {}
        }
        Ok(())
    }

    fn open_list(&mut self) -> Result<()> {
        let key =
            self.key.take().ok_or_else(|| Error::invalid("this list has no key; mend the line"))?;
        self.depth += 1;
        self.graphs += usize::from(self.depth == 1 && key == "graph");
        self.lists.extend((self.depth <= 2).then_some(key));
        if self.graphs > 1 {
            return Err(Error::invalid("a second graph starts here; keep one in a file"));
        }
        Ok(())
    }

    fn close_list(&mut self, listing: &mut Listing<'_>) -> Result<()> {
        if self.key.is_some() || self.depth == 0 {
            return Err(Error::invalid(
                "this bracket closes no list, or follows a key without a value; mend the line",
            ));
        } else if self.place() == "node" {
            let [id, label] = std::mem::take(&mut self.fields);
            let id = id.unwrap_or_default();
            if listing.keys.find(&id).is_some_and(|node| listing.has_record(node)) {
                return Err(Error::invalid("a node above has the same id; give each its own"));
            }
            let node = listing.record(&id)?;
            label.map_or(Ok(()), |label| listing.label(node, label))?;
        } else if self.place() == "edge" {
            let [source, target] =
                std::mem::take(&mut self.fields).map(|end| listing.node(&end.unwrap_or_default()));
            let is_arc = self.is_arc.take().unwrap_or(self.is_directed);
            listing.attributed_edge([source?, target?], is_arc)?;
            self.has_edges = true;
        }
        self.depth -= 1;
        self.lists.truncate(self.depth);
        Ok(())
    }
}
