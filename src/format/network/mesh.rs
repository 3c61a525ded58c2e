//! The OBJ and OFF meshes. Each vertex is a node, in the file's order, and each side of a face an edge.

use super::listing::Listing;
use crate::format::input::statements::{Statements, node_count, position};
use crate::format::table::is_number;
use crate::graph::{MAX_NODES, check_node_count};
use crate::terms::KNN;
use crate::{Error, Result};

const OBJ_KEYWORDS: [&str; 12] =
    ["v", "vt", "vn", "vp", "f", "l", "p", "o", "g", "s", "mtllib", "usemtl"];

pub fn is_obj(rows: &[Vec<&str>]) -> bool {
    let is_vertex = |row: &&Vec<&str>| {
        row[0] == "v" && row.len() > 3 && row[1..].iter().all(|field| is_number(field))
    };
    let is_statement =
        |word: &str| OBJ_KEYWORDS.contains(&word) || !word.starts_with(char::is_alphabetic);
    // The last line may be cut.
    rows.iter().filter(is_vertex).count() > 2
        && rows.iter().rev().skip(1).all(|row| is_statement(row[0]))
}

/// What follows the keyword `OFF`, which may have a prefix for colours, normals and textures.
fn after_off(line: &str) -> Option<&str> {
    line.trim_start_matches(['S', 'T', 'C', 'N', '4']).strip_prefix("OFF")
}

pub fn is_off(rows: &[Vec<&str>]) -> bool {
    let counts = rows.first().and_then(|row| Some((after_off(row[0])?, row.len())));
    matches!(counts, Some(("", 1 | 4)))
        || counts.is_some_and(|(glued, len)| len == 3 && glued.parse::<u32>().is_ok())
}

fn join(corners: &[u32], is_closed: bool, listing: &mut Listing<'_>) -> Result<()> {
    let closing = corners.first().filter(|_| is_closed && corners.len() > 2);
    let mut sides = corners.iter().zip(corners.iter().skip(1).chain(closing));
    sides.try_for_each(|(&from, &to)| listing.edge([from, to], None, false))
}

pub fn read_obj(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    let (mut vertices, mut needed, mut statement) = (0_usize, 0, String::new());
    text.comments = &["#"];
    while let Some(line) = text.next_line()? {
        statement.extend([" ", line.split('#').next().unwrap_or_default().trim_end_matches('\\')]);
        if line.ends_with('\\') {
            continue;
        }
        let mut fields = statement.split_whitespace();
        match fields.next() {
            Some("v") => check_node_count(vertices + 1).map(|()| vertices += 1)?,
            Some(kind @ ("f" | "l")) => {
                // A corner is vertex/texture/normal, and a negative number counts back.
                let corner = |field: &str| match field.split('/').next() {
                    Some(back) if back.starts_with('-') => {
                        Ok(vertices as u32 - position(Some(&back[1..]), 1..vertices + 1)? - 1)
                    }
                    vertex => position(vertex, 1..MAX_NODES + 1),
                };
                let corners = fields.map(corner).collect::<Result<Vec<_>>>()?;
                needed = corners.iter().fold(needed, |most, &corner| most.max(corner as usize + 1));
                join(&corners, kind == "f", listing)?;
            }
            _ => {}
        }
        statement.clear();
    }
    if needed > vertices || needed == 0 {
        return Err(Error::invalid(format!(
            "this OBJ file has {vertices} vertices, and its faces use {needed}; copy it again, or join bare points with {KNN}"
        )));
    }
    listing.number(1, vertices)
}

pub fn read_off(text: &mut Statements, listing: &mut Listing<'_>) -> Result<()> {
    text.comments = &["#"];
    text.next_line()?;
    text.take(text.rest().find("OFF").map_or(0, |start| start + "OFF".len()));
    let (vertices, faces) = (node_count(text.word(&['#'])?)?, node_count(text.word(&['#'])?)?);
    let mismatch = || {
        Error::invalid(format!(
            "the OFF header declares {vertices} vertices and {faces} faces, and the file has fewer or more; copy it again, or mend it"
        ))
    };
    for _ in 0..vertices {
        text.next_line()?.ok_or_else(mismatch)?;
    }
    for _ in 0..faces {
        // A face may go on over several lines. Its colour follows its last corner.
        text.next_line()?.ok_or_else(mismatch)?;
        let corners = (0..node_count(text.word(&['#'])?)?)
            .map(|_| position(Some(text.word(&['#'])?.ok_or_else(mismatch)?), 0..vertices));
        join(&corners.collect::<Result<Vec<_>>>()?, true, listing)?;
    }
    if text.next_line()?.is_some() { Err(mismatch()) } else { listing.number(0, vertices) }
}
