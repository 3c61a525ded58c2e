//! The `.rsf` file of kept forests. docs/formats.md gives its bytes.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use bincode::{Decode, Encode};
use bytemuck::{cast_slice, pod_collect_to_vec};

use super::KeptForests;
use crate::forest::{Algorithm, OwnedQ, Partition};
use crate::graph::Graph;
use crate::graph::file::{map, map_part};
use crate::kernel::{Buffer, parallel};
use crate::system::atomic_file::AtomicFile;
use crate::terms::ORDER_IDS;
use crate::{Error, Result};

const MAGIC: [u8; 8] = *b"\x89RSF\r\n\x1a\n";
const VERSION: u32 = 1;
/// The magic, the version, the header's length and its checksum.
const PREFIX_BYTES: usize = 20;
/// Enough for a million forests.
const LONGEST_HEADER: usize = 32 << 20;
const ALIGNMENT: usize = 64;
/// Fewer cells are copied, since a process may have only so many mappings.
const LEAST_MAPPED_BYTES: usize = 1 << 20;

#[derive(Encode, Decode)]
struct Header {
    nodes: u64,
    edges: u64,
    graph_checksum: u32,
    seed: u64,
    /// The position in [`Algorithm::ALL`].
    algorithm: u8,
    /// 1, or one a node.
    q_count: u64,
    q_checksum: u32,
    forests: Vec<ForestEntry>,
}

/// The lengths of a forest's arrays, and the checksum of its section.
#[derive(Encode, Decode, Clone, Copy)]
struct ForestEntry {
    cells: u32,
    parts: u32,
    split_cells: u32,
    roots: u32,
    checksum: u32,
}

impl ForestEntry {
    /// The bytes of the cell of each node, the part of each cell, the split parts, the roots and the masses.
    fn array_bytes(self, nodes: usize) -> [usize; 5] {
        let [cells, parts, split_cells, roots] =
            [self.cells, self.parts, self.split_cells, self.roots].map(|len| len as usize);
        [4 * nodes, 4 * cells, 8 * split_cells, 4 * roots, 8 * parts]
    }
}

fn encoding() -> impl bincode::config::Config {
    // The legacy encoding has little-endian integers of a fixed width.
    bincode::config::legacy().with_limit::<LONGEST_HEADER>()
}

fn padded(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize(bytes.len().next_multiple_of(ALIGNMENT), 0);
    bytes
}

fn section(partition: &Partition) -> Vec<u8> {
    let arrays: [&[u8]; 5] = [
        cast_slice(&partition.cell_of),
        cast_slice(&partition.part_of_cell),
        cast_slice(&partition.split_parts),
        cast_slice(&partition.roots),
        cast_slice(&partition.mass),
    ];
    padded(arrays.concat())
}

fn damaged(cause: &str) -> String {
    format!("this file of forests is damaged ({cause}); copy it, or sample them again")
}

impl KeptForests {
    pub fn write(&self, graph: &Graph, file: &AtomicFile) -> Result<()> {
        let q = self.q.view();
        let q_section = padded(cast_slice(q.values()).to_vec());
        let entry = |_, partition: &Partition| ForestEntry {
            cells: partition.cells() as u32,
            parts: partition.parts() as u32,
            split_cells: partition.split_parts.len() as u32,
            roots: partition.roots.len() as u32,
            checksum: crc32fast::hash(&section(partition)),
        };
        let header = Header {
            nodes: graph.node_count() as u64,
            edges: graph.edge_count() as u64,
            graph_checksum: graph.checksum(),
            seed: self.seed,
            algorithm: self.algorithm as u8,
            q_count: q.values().len() as u64,
            q_checksum: crc32fast::hash(&q_section),
            forests: parallel::map(self.partitions.iter(), entry),
        };
        let header = bincode::encode_to_vec(header, encoding())
            .ok()
            .filter(|header| header.len() <= LONGEST_HEADER - 2 * ALIGNMENT);
        let header = header.ok_or_else(|| {
            Error::content(file.path(), None, "a file holds up to 1,600,000 forests; keep fewer")
        })?;
        let words = [VERSION, header.len() as u32, 0];
        let mut head = padded([&MAGIC[..], cast_slice(&words), &header].concat());
        let checksum = head_checksum(&head);
        head[PREFIX_BYTES - 4..PREFIX_BYTES].copy_from_slice(&checksum.to_le_bytes());
        file.write(&head)?;
        file.write(&q_section)?;
        self.partitions.iter().try_for_each(|partition| file.write(&section(partition)))
    }

    /// Maps a file, and checks all of it against its checksums and the graph.
    pub fn open(path: &Path, graph: &Graph) -> Result<Self> {
        let file = File::open(path).map_err(Error::io(path))?;
        let refuse = |message: String| Error::content(path, None, message);
        let is_file = file.metadata().is_ok_and(|found| found.is_file());
        let bytes = is_file.then(|| map(&file)).transpose().map_err(Error::io(path))?;
        let bytes = bytes.as_deref().unwrap_or_default();
        let (header, start) = read_header(bytes).map_err(refuse)?;
        let (nodes, edges) = (graph.node_count() as u64, graph.edge_count() as u64);
        if (header.nodes, header.edges, header.graph_checksum) != (nodes, edges, graph.checksum()) {
            return Err(refuse(format!(
                "these forests are of another graph, with {} nodes and {} edges, than this one with {nodes} and {edges}; sample them again on it, or pass {ORDER_IDS} if they were drawn with the nodes sorted",
                header.nodes, header.edges
            )));
        }
        read_sections(&file, bytes, &header, start).map_err(|cause| refuse(damaged(cause)))
    }
}

/// The CRC-32 of the prefix and the padded header, without the checksum's own bytes.
fn head_checksum(head: &[u8]) -> u32 {
    crc32fast::hash(&[&head[..PREFIX_BYTES - 4], &head[PREFIX_BYTES..]].concat())
}

/// The header, and where the sections start.
fn read_header(bytes: &[u8]) -> Result<(Header, usize), String> {
    let Some(words) = bytes.strip_prefix(&MAGIC) else {
        return Err("this is no file of forests; sample some, and keep them in a .rsf file".into());
    };
    let words =
        words.get(..PREFIX_BYTES - MAGIC.len()).ok_or_else(|| damaged("it is cut short"))?;
    let [version, len, checksum]: [u32; 3] = bytemuck::pod_read_unaligned(words);
    if version > VERSION {
        return Err(format!(
            "this file of forests has format version {version}, and this rsforest reads up to {VERSION}; upgrade rsforest"
        ));
    }
    let end = PREFIX_BYTES + len as usize;
    let is_sound = |head: &&[u8]| end <= LONGEST_HEADER && head_checksum(head) == checksum;
    let head = bytes.get(..end.next_multiple_of(ALIGNMENT)).filter(is_sound);
    let head = head.ok_or_else(|| damaged("its header is cut short or altered"))?;
    let (header, _) = bincode::decode_from_slice(&head[PREFIX_BYTES..end], encoding())
        .map_err(|_| damaged("its header is malformed"))?;
    Ok((header, head.len()))
}

fn read_sections(
    file: &File,
    bytes: &[u8],
    header: &Header,
    mut start: usize,
) -> Result<KeptForests, &'static str> {
    let nodes = header.nodes as usize;
    let mut next = |len: usize| {
        let end = start + len.next_multiple_of(ALIGNMENT);
        let start = std::mem::replace(&mut start, end);
        bytes.get(start..end).map(|section| (start, section)).ok_or("it is cut short")
    };
    let algorithm = Algorithm::ALL.get(usize::from(header.algorithm));
    let is_sound = [1, header.nodes].contains(&header.q_count) && !header.forests.is_empty();
    let algorithm = *algorithm.filter(|_| is_sound).ok_or("its header is malformed")?;
    let (_, q_section) = next(8 * header.q_count as usize)?;
    let mut sections = Vec::new();
    for &entry in &header.forests {
        sections.push((entry, next(entry.array_bytes(nodes).iter().sum())?));
    }
    if start != bytes.len() {
        return Err("it is longer than its header says");
    } else if crc32fast::hash(q_section) != header.q_checksum {
        return Err("a checksum is wrong");
    }
    let q = match pod_collect_to_vec::<u8, f64>(&q_section[..8 * header.q_count as usize]) {
        q if q.len() == 1 => OwnedQ::Uniform(q[0]),
        q => OwnedQ::PerNode(Arc::new(q)),
    };
    let partitions = parallel::map(sections.into_iter(), |_, (entry, (start, section))| {
        read_partition(file, nodes, entry, start, section)
    });
    let partitions: Vec<_> = partitions.into_iter().collect::<Result<_, _>>()?;
    if partitions.iter().any(|other| other.roots.is_empty() != partitions[0].roots.is_empty()) {
        return Err("only some forests have their roots");
    }
    Ok(KeptForests { partitions, algorithm, q, seed: header.seed })
}

fn read_partition(
    file: &File,
    nodes: usize,
    entry: ForestEntry,
    start: usize,
    mut section: &[u8],
) -> Result<Partition, &'static str> {
    if crc32fast::hash(section) != entry.checksum {
        return Err("a checksum is wrong");
    }
    let [cell_of, part_of_cell, split_parts, roots, mass] =
        entry.array_bytes(nodes).map(|len| section.split_off(..len).unwrap_or_default());
    let mapped = (cell_of.len() >= LEAST_MAPPED_BYTES)
        .then(|| map_part(file, start, cell_of.len()).ok())
        .flatten();
    let partition = Partition {
        cell_of: mapped.map_or_else(|| pod_collect_to_vec(cell_of).into(), Buffer::mapped),
        part_of_cell: pod_collect_to_vec(part_of_cell),
        split_parts: pod_collect_to_vec(split_parts),
        roots: pod_collect_to_vec(roots),
        mass: pod_collect_to_vec(mass),
    };
    let are_below =
        |values: &[u32], bound: u32| values.iter().fold(true, |all, &value| all & (value < bound));
    let is_listed_right =
        |&[part, cell]: &[u32; 2]| partition.part_of_cell.get(cell as usize) == Some(&part);
    let is_sound = are_below(&partition.cell_of, entry.cells)
        && are_below(&partition.part_of_cell, entry.parts)
        && are_below(&partition.roots, nodes as u32)
        && [0, entry.parts].contains(&entry.roots)
        && partition.cells() <= nodes
        && partition.split_parts.iter().all(is_listed_right)
        && partition.mass.iter().all(|mass| *mass > 0.0 && mass.is_finite());
    is_sound.then_some(partition).ok_or("an index or a mass is out of range")
}
