//! The `.rsg` file, which is used in place. docs/formats.md gives its bytes.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use bytemuck::{Pod, Zeroable};
use memmap2::Mmap;

use super::directed::Direction;
use super::local::Local;
use super::origin::{OrderKnown, Origin};
use super::{Graph, MAX_NODES, NodeIds, Section, SelfLoop, validate};
use crate::kernel::parallel;
use crate::system::positioned::{begin_writeback, read_at, write_at};
use crate::terms::IMPORT;
use crate::{Error, Result};

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("graph files are mapped in place, which needs a 64-bit little-endian machine");

/// The first bytes of every `.rsg` file.
pub const MAGIC: [u8; 8] = *b"\x89RSG\r\n\x1a\n";
/// A file has this version if it holds a [`Local`] copy, and otherwise the one before.
const VERSION: u32 = 3;
const ALIGNMENT: u64 = 64;
/// The disk starts on each stretch of this size as soon as it is written.
const WRITEBACK_BYTES: u64 = 32 << 20;

/// The sections of a file, in the order of the header's table.
#[derive(Clone, Copy, Debug)]
pub enum Part {
    /// Where each row starts, and where the last one ends.
    Offsets,
    /// The neighbours.
    Targets,
    /// Their weights.
    Weights,
    /// Their sampling tables.
    Alias,
    /// Integer ids, or where each text id ends.
    IdNumbers,
    /// The bytes of text ids.
    IdText,
    /// The self-loops.
    Loops,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    start: u64,
    bytes: u64,
    /// The CRC-32 of the section and its padding.
    checksum: u64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    id_kind: u32,
    nodes: u64,
    arcs: u64,
    first_id: u64,
    entries: [Entry; 7],
    flags: u64,
    /// What the import knew of the source. A reader may ignore them.
    notes: u64,
    /// Where the header of the local copy starts, or 0. The copy goes on to the end of the file.
    copy: u64,
    reserved: [u64; 2],
    checksum: u64,
}

const HEADER_BYTES: usize = size_of::<Header>();
/// Version 1 has its checksum straight after the first six entries.
const FIRST_HEADER_BYTES: usize = 192;
const DIRECTED: u64 = 1;
const LOST_ARCS: u64 = 1;
const UNKNOWN_ORDER: u64 = 2;
const CONSECUTIVE_IDS: u32 = 0;
const INTEGER_IDS: u32 = 1;
const TEXT_IDS: u32 = 2;

impl Header {
    fn len(&self) -> usize {
        if self.version == 1 { FIRST_HEADER_BYTES } else { HEADER_BYTES }
    }

    fn expected_checksum(&self) -> u64 {
        crc32fast::hash(&bytemuck::bytes_of(self)[..self.len() - 8]).into()
    }

    fn write(self, file: &File, start: u64) -> io::Result<()> {
        let sealed = Self { checksum: self.expected_checksum(), ..self };
        write_at(file, start, bytemuck::bytes_of(&sealed))
    }
}

impl Entry {
    fn padded(&self) -> Option<Range<usize>> {
        let end = self.start.checked_add(self.bytes)?.checked_next_multiple_of(ALIGNMENT)?;
        Some(self.start as usize..end as usize)
    }
}

impl Graph {
    /// Maps a `.rsg` file and checks its checksums and its structure.
    ///
    /// The file must not be changed in place while the graph is in use. Replacing it, as
    /// [`Graph::save`] does, is safe.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        open(&File::open(path).map_err(Error::io(path))?, path)
    }

    /// The CRC-32 of the offsets, the neighbours and the weights, one after another, and then of a
    /// byte 1 if the graph is directed.
    pub(crate) fn checksum(&self) -> u32 {
        let mut hasher = checksum(bytemuck::cast_slice(&self.offsets));
        hasher.combine(&checksum(bytemuck::cast_slice(&self.targets)));
        hasher.combine(&checksum(bytemuck::cast_slice(self.weights())));
        hasher.update(&[1][..self.is_directed().into()]);
        hasher.finalize()
    }
}

/// Maps and checks a file that is already open. `path` is its name in messages.
pub fn open(file: &File, path: &Path) -> Result<Graph> {
    let map = map(file).map_err(Error::io(path))?;
    decode_with_copy(&map).map_err(|message| Error::content(path, None, message))
}

/// Maps a file for reading.
pub fn map(file: &File) -> io::Result<Section<u8>> {
    // SAFETY: the map is read-only, and this crate replaces files rather than changing them. That
    // no other program changes a file in use is a documented condition, as for any mapped format.
    unsafe { Mmap::map(file) }.map(Section::from)
}

/// Maps some bytes of a file as memory of the process's own. Nothing is copied unless it is written.
pub fn map_part(file: &File, start: usize, len: usize) -> io::Result<memmap2::MmapMut> {
    // SAFETY: as for `map`; and no write to a private mapping reaches the file.
    unsafe { memmap2::MmapOptions::new().offset(start as u64).len(len).map_copy(file) }
}

fn damaged(cause: &str) -> String {
    format!("this graph file is damaged ({cause}); copy or import it again")
}

fn decode_header(bytes: &[u8]) -> Result<Header, String> {
    if !bytes.starts_with(&MAGIC) {
        return Err(format!("this is no .rsg graph file; make one with {IMPORT}"));
    }
    let cut_short = || damaged("it ends within its header");
    let version = bytes.get(MAGIC.len()..).and_then(<[u8]>::first_chunk).ok_or_else(cut_short)?;
    let mut header = Header { version: u32::from_le_bytes(*version), ..Header::zeroed() };
    if header.version > VERSION {
        return Err(format!(
            "this graph file has format version {}, and this rsforest reads up to {VERSION}; \
             upgrade rsforest, or import the graph again",
            header.version
        ));
    }
    let (fields, checksum) =
        bytes.get(..header.len()).ok_or_else(cut_short)?.split_at(header.len() - 8);
    bytemuck::bytes_of_mut(&mut header)[..fields.len()].copy_from_slice(fields);
    header.checksum = bytemuck::pod_read_unaligned(checksum);
    if header.version == 0
        || header.flags > DIRECTED
        || header.checksum != header.expected_checksum()
    {
        return Err(damaged("the header's checksum is wrong"));
    }
    Ok(header)
}

/// The sections must tile the file, so that every byte is under a checksum.
fn check_sections(header: &Header, bytes: &[u8], start: usize) -> Result<(), String> {
    let mut entries = header.entries;
    entries.sort_by_key(|entry| (entry.start, entry.bytes));
    let mut end = start + header.len();
    for entry in entries.iter().filter(|entry| entry.bytes > 0) {
        let range = entry.padded().filter(|range| range.start == end);
        end = range.ok_or_else(|| damaged("its sections overlap or leave gaps"))?.end;
    }
    if end != bytes.len() {
        return Err(damaged(&format!("it has {} bytes, and its header says {end}", bytes.len())));
    }
    let sound = |entry: &Entry| {
        let section = entry.padded().and_then(|range| bytes.get(range));
        section.is_some_and(|section| u64::from(checksum(section).finalize()) == entry.checksum)
    };
    if entries.iter().all(sound) { Ok(()) } else { Err(damaged("a checksum is wrong")) }
}

fn checksum(bytes: &[u8]) -> crc32fast::Hasher {
    let hash = |_, chunk: &[u8]| {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(chunk);
        hasher
    };
    let mut whole = crc32fast::Hasher::new();
    parallel::map(bytes.chunks(4 << 20), hash).iter().for_each(|chunk| whole.combine(chunk));
    whole
}

fn decode_with_copy(map: &Section<u8>) -> Result<Graph, String> {
    let header = decode_header(map)?;
    let start =
        if header.version < VERSION { map.len() } else { map.len().min(header.copy as usize) };
    check_sections(&header, &map[..start], 0)?;
    let graph = decode(map, &header, false)?;
    if header.version < VERSION {
        return Ok(graph);
    }
    // A job reads one of the two, so neither is left resident.
    graph.release_arcs();
    let header = decode_header(&map[start..]).map_err(|_| damaged("its second header is wrong"))?;
    check_sections(&header, map, start)?;
    let nodes = section(map, &header, Part::IdNumbers, header.nodes)?;
    let local = Local { graph: decode(map, &header, true)?, nodes, order: Default::default() };
    if !local.matches(&graph) {
        return Err(damaged("its second copy of the graph does not match the first"));
    }
    map.release();
    Ok(Graph { local: Some(local.into()), ..graph })
}

/// The graph that a header describes. A local copy has no sampling tables.
fn decode(map: &Section<u8>, header: &Header, is_copy: bool) -> Result<Graph, String> {
    if header.nodes > MAX_NODES as u64 {
        return Err(damaged("it declares more nodes than a graph can hold"));
    }
    let Header { nodes, arcs, .. } = *header;
    let bytes_of = |part: Part| header.entries[part as usize].bytes;
    let offsets = section(map, header, Part::Offsets, nodes + 1)?;
    let targets = section(map, header, Part::Targets, arcs)?;
    let is_weighted = bytes_of(Part::Weights) > 0;
    let weights = is_weighted.then(|| section(map, header, Part::Weights, arcs)).transpose()?;
    let alias =
        (is_weighted && !is_copy).then(|| section(map, header, Part::Alias, arcs)).transpose()?;
    let ids = match header.id_kind {
        CONSECUTIVE_IDS => NodeIds::consecutive(header.first_id, nodes as usize),
        INTEGER_IDS => {
            let ids: Section<u64> = section(map, header, Part::IdNumbers, nodes)?;
            NodeIds::Integers(ids.clone(), ids.last().copied().unwrap_or(0))
        }
        TEXT_IDS => NodeIds::Text {
            ends: section(map, header, Part::IdNumbers, nodes)?,
            bytes: section(map, header, Part::IdText, bytes_of(Part::IdText))?,
        },
        _ => return Err(damaged("its kind of node id is unknown")),
    };
    validate::ids(&ids, nodes as usize).map_err(damaged)?;
    let is_directed = header.flags == DIRECTED;
    validate::rows(&offsets, &targets, weights.as_deref(), alias.as_deref(), is_directed)
        .map_err(damaged)?;
    let loops =
        section(map, header, Part::Loops, bytes_of(Part::Loops) / size_of::<SelfLoop>() as u64)?;
    validate::loops(&loops, nodes).map_err(damaged)?;

    let graph =
        Graph::assemble(offsets, targets, weights, ids).map_err(|error| error.to_string())?;
    if let Some((weighted, alias)) = graph.weighted.as_ref().zip(alias) {
        weighted.alias.get_or(|| alias);
    }
    let has_lost_arcs = header.notes & LOST_ARCS != 0;
    let order =
        if header.notes & UNKNOWN_ORDER == 0 { OrderKnown::Evident } else { OrderKnown::Not };
    let origin = Origin { has_lost_arcs, order, ..Origin::default() };
    Ok(Graph { direction: Direction::of_rows(is_directed), loops, origin: origin.into(), ..graph })
}

fn section<T: Pod>(
    map: &Section<u8>,
    header: &Header,
    part: Part,
    len: u64,
) -> Result<Section<T>, String> {
    let Entry { start, bytes, .. } = header.entries[part as usize];
    map.part(start as usize..(start + bytes) as usize)
        .filter(|values| values.len() as u64 == len)
        .ok_or_else(|| damaged("a section's length does not match the header"))
}

/// Writes a file one section after another, each in any number of steps.
pub struct Writer<'a> {
    file: &'a File,
    header: Header,
    /// Where the header goes, and where the next section does.
    start: u64,
    position: u64,
    /// The section that is being written.
    open: usize,
}

impl<'a> Writer<'a> {
    /// Starts at the end of a file.
    pub fn new(mut file: &'a File, is_directed: bool) -> io::Result<Self> {
        let start = file.seek(SeekFrom::End(0))?;
        file.write_all(&[0; HEADER_BYTES])?;
        let header = Header { flags: if is_directed { DIRECTED } else { 0 }, ..Header::zeroed() };
        Ok(Self { file, header, start, position: start + HEADER_BYTES as u64, open: 0 })
    }

    /// Adds values to a section. Turning to another section closes this one for good.
    pub fn append<T: Pod>(&mut self, part: Part, values: &[T]) -> io::Result<()> {
        if self.header.entries[part as usize].start == 0 {
            self.pad()?;
            self.open = part as usize;
            self.header.entries[self.open].start = self.position;
        }
        self.header.entries[self.open].bytes += size_of_val(values) as u64;
        self.write(bytemuck::cast_slice(values))
    }

    /// Writes bytes under the checksum of the open section.
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let entry = &mut self.header.entries[self.open];
        let mut hasher = crc32fast::Hasher::new_with_initial(entry.checksum as u32);
        hasher.combine(&checksum(bytes));
        entry.checksum = hasher.finalize().into();
        self.file.write_all(bytes)?;
        let (before, after) = (self.position, self.position + bytes.len() as u64);
        let [from, to] =
            [before, after].map(|position| position / WRITEBACK_BYTES * WRITEBACK_BYTES);
        if from < to {
            begin_writeback(self.file, from, to - from);
        }
        self.position = after;
        Ok(())
    }

    fn pad(&mut self) -> io::Result<()> {
        let padding = self.position.next_multiple_of(ALIGNMENT) - self.position;
        self.write(&[0; ALIGNMENT as usize][..padding as usize])
    }

    /// Writes the sections that have up to one entry a node, then the header.
    pub fn finish(
        mut self,
        offsets: &[u64],
        loops: &[SelfLoop],
        ids: &NodeIds,
        origin: &Origin,
    ) -> io::Result<()> {
        self.append(Part::Offsets, offsets)?;
        self.append(Part::Loops, loops)?;
        // The format holds integers only in ascending order, and any others as text.
        let as_text = (ids.largest().is_some() && !ids.are_ascending())
            .then(|| NodeIds::text((0..ids.len()).map(|node| ids.name(node))));
        match as_text.as_ref().unwrap_or(ids) {
            NodeIds::Consecutive { first, .. } => self.header.first_id = *first,
            NodeIds::Integers(ids, _) => {
                self.header.id_kind = INTEGER_IDS;
                self.append(Part::IdNumbers, ids)?;
            }
            NodeIds::Text { ends, bytes } => {
                self.header.id_kind = TEXT_IDS;
                self.append(Part::IdNumbers, ends)?;
                self.append(Part::IdText, bytes)?;
            }
        }
        self.header.notes = LOST_ARCS * u64::from(origin.has_lost_arcs)
            + UNKNOWN_ORDER * u64::from(origin.order == OrderKnown::Not);
        self.write_header(offsets)
    }

    /// Ends a local copy, which has its order in place of ids, and names it in the file's first header.
    pub(super) fn finish_copy(mut self, offsets: &[u64], order: &[u32]) -> io::Result<()> {
        self.append(Part::Offsets, offsets)?;
        self.append(Part::IdNumbers, order)?;
        self.write_header(offsets)?;
        let mut first = Header::zeroed();
        read_at(self.file, 0, bytemuck::bytes_of_mut(&mut first))?;
        Header { version: VERSION, copy: self.start, ..first }.write(self.file, 0)
    }

    fn write_header(&mut self, offsets: &[u64]) -> io::Result<()> {
        self.pad()?;
        let (nodes, arcs) = (offsets.len() as u64 - 1, offsets[offsets.len() - 1]);
        Header { magic: MAGIC, version: VERSION - 1, nodes, arcs, ..self.header }
            .write(self.file, self.start)
    }
}
