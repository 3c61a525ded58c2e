//! The OBJ and OFF meshes. Each vertex is a node, in the file's order, and each side of a face an edge.

use super::listing::Listing;
use super::statements::{for_each_line, node_count, position};
use crate::format::input::source::Source;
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

pub fn read_obj(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut vertices, mut needed, mut statement) = (0_usize, 0, String::new());
    for_each_line(source, &["#"], &mut |line| {
        statement.extend([" ", line.split('#').next().unwrap_or_default().trim_end_matches('\\')]);
        if line.ends_with('\\') {
            return Ok(());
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
        Ok(())
    })?;
    if needed > vertices || needed == 0 {
        return Err(Error::invalid(format!(
            "this OBJ file has {vertices} vertices, and its faces use {needed}; copy it again, or join bare points with {KNN}"
        )));
    }
    listing.number(1, vertices)
}

pub fn read_off(source: Source, listing: &mut Listing<'_>) -> Result<()> {
    let (mut counts, mut vertex_lines, mut whole_faces) = (None, 0, 0);
    // A face may go on over several lines. Its colour follows its last corner.
    let (mut sides, mut corners) = (None, Vec::new());
    for_each_line(source, &["#"], &mut |line| {
        let line = after_off(line).filter(|_| counts.is_none()).unwrap_or(line);
        let mut fields = line.split('#').next().unwrap_or_default().split_whitespace().peekable();
        let Some((vertices, _)) = counts else {
            if fields.peek().is_some() {
                counts = Some((node_count(fields.next())?, node_count(fields.next())?));
            }
            return Ok(());
        };
        if vertex_lines < vertices {
            vertex_lines += 1;
            return Ok(());
        }
        let wanted = sides.map_or_else(|| node_count(fields.next()), Ok)?;
        for field in fields.take(wanted - corners.len()) {
            corners.push(position(Some(field), 0..vertices)?);
        }
        sides = (corners.len() < wanted).then_some(wanted);
        if sides.is_none() {
            whole_faces += 1;
            join(&std::mem::take(&mut corners), true, listing)?;
        }
        Ok(())
    })?;
    let (vertices, faces) = counts.unwrap_or_default();
    if (vertices, faces) != (vertex_lines, whole_faces) || sides.is_some() {
        return Err(Error::invalid(format!(
            "the OFF header declares {vertices} vertices and {faces} faces, and the file has {vertex_lines} and {whole_faces}; copy it again, or mend it"
        )));
    }
    listing.number(0, vertices)
}
