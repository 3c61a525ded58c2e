//! NumPy's `.npy`: versions 1 to 3, any real type, either byte order, C or Fortran layout.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use half::f16;
use ndarray::{ArrayView2, ShapeBuilder};

use super::input::signature::NPY_MAGIC;
use super::input::source::{Source, read_failure};
use crate::graph::section::Section;
use crate::kernel::{Float, prefetch_far, widen};
use crate::messages::quoted;
use crate::system::{memory, positioned};
use crate::{Error, Result};

const LONGEST_HEADER: usize = 1 << 16;
/// A row that is copied requests the one so many places on.
const ROWS_AHEAD: usize = 16;

/// The type of an array's elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element {
    /// NumPy's letter: `f`, `i`, `u`, `b`, or `S` for bytes.
    pub kind: u8,
    /// The size in bytes.
    pub size: usize,
    big_endian: bool,
}

/// An array, mapped from its file where that is possible.
pub struct Npy {
    /// The name in messages.
    pub path: PathBuf,
    /// The length of each axis.
    pub shape: Vec<usize>,
    pub element: Element,
    fortran_order: bool,
    bytes: Section<u8>,
    /// The file behind mapped bytes.
    file: Option<File>,
    data: Range<usize>,
}

impl Npy {
    /// Reads the header, and checks that the file holds all that it declares.
    pub fn open(source: Source) -> Result<Self> {
        let path = source.path.clone();
        match source.plain_file {
            Some(file) => Self::mapped(&path, file),
            None => Self::from_stream(&path, source.into_reader(), memory::installed()),
        }
    }

    /// Maps a file that is open. `path` is its name in messages.
    pub(crate) fn mapped(path: &Path, file: File) -> Result<Self> {
        let bytes = crate::graph::file::map(&file).map_err(Error::io(path))?;
        let array = read_header(path, &mut &bytes[..])?;
        Self { bytes, file: Some(file), ..array }.checked()
    }

    /// Reads an array into memory. One that declares more than `most` bytes is refused unread.
    pub fn from_stream(path: &Path, mut reader: impl Read, most: u64) -> Result<Self> {
        let array = read_header(path, &mut reader)?;
        let (len, mut bytes) = (array.data.len(), Vec::new());
        if len as u64 > most {
            return Err(array.error(format!("the header declares {len} bytes, more than can be unpacked; give a sound, uncompressed .npy file")));
        }
        // The buffer grows with what arrives, never with what the header claims.
        reader.take(len as u64 + 1).read_to_end(&mut bytes).map_err(read_failure(path))?;
        Self { bytes: bytes.into(), data: 0..len, ..array }.checked()
    }

    /// A row-major array in memory.
    fn new(path: &Path, shape: Vec<usize>, element: Element, bytes: Vec<u8>) -> Self {
        let (data, bytes) = (0..bytes.len(), bytes.into());
        Self { path: path.into(), shape, element, fortran_order: false, bytes, file: None, data }
    }

    fn checked(self) -> Result<Self> {
        let (len, held) = (self.data.len(), self.bytes.len() - self.data.start);
        if held != len {
            let cause = format!("its header declares {len} bytes of data and it holds {held}");
            return Err(damaged(&cause));
        }
        Ok(self)
    }

    /// The number of elements.
    pub(crate) fn len(&self) -> usize {
        self.data.len() / self.element.size.max(1)
    }

    pub fn is_integer(&self) -> bool {
        matches!(self.element.kind, b'i' | b'u')
    }

    /// A row-major matrix that came from another format.
    pub fn of_matrix(path: &Path, shape: [usize; 2], values: &[f64]) -> Self {
        let element = Element { kind: b'f', size: 8, big_endian: false };
        Self::new(path, shape.into(), element, bytemuck::cast_slice(values).to_vec())
    }

    /// The same elements, with the axes in reverse. A vector stays as it is.
    pub(crate) fn transposed(mut self) -> Self {
        self.shape.reverse();
        Self { fortran_order: !self.fortran_order, ..self }
    }

    /// Hands the pages of some elements back to the system's cache, so that reading a few columns
    /// of a large file does not leave all of it resident.
    pub fn release(&self, elements: Range<usize>) {
        let byte = |element: usize| self.data.start + element * self.element.size;
        self.bytes.release_part(byte(elements.start)..byte(elements.end));
    }

    /// Copies the elements from `index` on without mapping their pages, if they are in a file.
    pub(crate) fn read_elements<T: Float>(
        &self,
        index: usize,
        values: &mut [T],
    ) -> Option<Result<()>> {
        let start = (self.data.start + index * size_of::<T>()) as u64;
        let read =
            positioned::read_at(self.file.as_ref()?, start, bytemuck::cast_slice_mut(values));
        Some(read.map_err(Error::io(&self.path)))
    }

    /// The raw elements.
    pub fn data(&self) -> &[u8] {
        &self.bytes[self.data.clone()]
    }

    /// An error about this file.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::content(&self.path, None, message)
    }

    /// The rows and columns of a numeric vector or matrix. A vector is one column.
    pub fn matrix_shape(&self) -> Result<(usize, usize)> {
        match self.shape[..] {
            _ if self.element.kind == b'S' => Err(self.error("the array holds text; save numbers")),
            [rows] if rows > 0 => Ok((rows, 1)),
            [rows, columns] if rows > 0 && columns > 0 => Ok((rows, columns)),
            _ => Err(self.error(format!(
                "the array has shape {:?}; save a vector or a matrix that is not empty",
                self.shape
            ))),
        }
    }

    /// The matrix in place, if its elements are of type `T` as they stand.
    pub fn view<T: Float>(&self) -> Option<ArrayView2<'_, T>> {
        let native = Element { kind: b'f', size: size_of::<T>(), big_endian: false };
        let values =
            bytemuck::try_cast_slice(self.data()).ok().filter(|_| self.element == native)?;
        ArrayView2::from_shape(self.matrix_shape().ok()?.set_f(self.fortran_order), values).ok()
    }

    /// Where an entry of a vector or matrix lies among the elements.
    #[inline]
    pub fn index(&self, row: usize, column: usize) -> usize {
        match self.shape[..] {
            [rows, _] if self.fortran_order => column * rows + row,
            [_, columns] => row * columns + column,
            _ => row,
        }
    }

    #[inline]
    fn bits(&self, index: usize) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        match self.data()[index * self.element.size..][..self.element.size] {
            ref bytes if self.element.big_endian => bytes.iter().fold(0, append),
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
            [a, b, c, d, e, f, g, h] => u64::from_le_bytes([a, b, c, d, e, f, g, h]),
            ref bytes => bytes.iter().rev().fold(0, append),
        }
    }

    /// An element of an array of integers or booleans.
    #[inline]
    pub fn integer(&self, index: usize) -> i128 {
        let (bits, unused) = (self.bits(index), 64 - 8 * self.element.size);
        match self.element.kind {
            b'i' => ((bits << unused) as i64 >> unused).into(),
            b'b' => (bits != 0).into(),
            _ => bits.into(),
        }
    }

    /// An element of any numeric array.
    #[inline]
    pub fn real(&self, index: usize) -> f64 {
        match (self.element.kind, self.element.size) {
            (b'f', 8) => f64::from_bits(self.bits(index)),
            (b'f', 4) => f32::from_bits(self.bits(index) as u32).into(),
            (b'f', _) => f16::from_bits(self.bits(index) as u16).into(),
            _ => self.integer(index) as f64,
        }
    }

    /// Copies the elements from `index` on.
    #[inline]
    pub(crate) fn copy_elements<T: Float>(&self, index: usize, values: &mut [T]) {
        let Element { kind, size, big_endian } = self.element;
        let bytes = &self.data()[index * size..][..values.len() * size];
        match bytemuck::try_cast_slice(bytes) {
            _ if kind == b'f' && !big_endian && size == size_of::<T>() => {
                bytemuck::cast_slice_mut(values).copy_from_slice(bytes)
            }
            Ok(halves) if kind == b'f' && !big_endian && size == 2 => widen(halves, values),
            _ => values
                .iter_mut()
                .zip(index..)
                .for_each(|(to, index)| *to = T::narrow(self.real(index))),
        }
    }

    /// Copies a row of a vector or matrix, from column `first` on.
    #[inline]
    pub(crate) fn copy_row<T: Float>(&self, row: usize, first: usize, values: &mut [T]) {
        if self.fortran_order {
            let places = values.iter_mut().zip(first..);
            places.for_each(|(to, column)| *to = T::narrow(self.real(self.index(row, column))));
        } else {
            prefetch_far(self.data(), self.index(row + ROWS_AHEAD, first) * self.element.size);
            self.copy_elements(self.index(row, first), values);
        }
    }

    /// The type and shape, as NumPy would name them.
    pub fn describe(&self) -> String {
        let kind = match self.element.kind {
            b'f' => "float",
            b'u' => "uint",
            _ => "int",
        };
        let shape: Vec<_> = self.shape.iter().map(usize::to_string).collect();
        format!("NumPy {kind}{} array, {}", 8 * self.element.size, shape.join(" × "))
    }
}

fn damaged(cause: &str) -> Error {
    Error::invalid(format!("this is no sound .npy file ({cause}); save it again with numpy.save"))
}

/// The array as its header declares it, with no bytes yet.
fn read_header(path: &Path, reader: &mut impl Read) -> Result<Npy> {
    let mut take = |len: usize| {
        let mut bytes = vec![0; len];
        let read = reader.read_exact(&mut bytes);
        read.map(|()| bytes).map_err(|_| damaged("it ends within its header"))
    };
    let prefix = take(8)?;
    let length_bytes = match prefix.strip_prefix(NPY_MAGIC) {
        Some([1, 0]) => 2,
        Some([2 | 3, 0]) => 4,
        Some(_) => return Err(damaged("its version is not 1, 2 or 3")),
        None => return Err(damaged("it does not start as one")),
    };
    let len = take(length_bytes)?.iter().rev().fold(0, |len, &byte| len << 8 | usize::from(byte));
    if len > LONGEST_HEADER {
        return Err(damaged("its header is longer than 64 KiB"));
    }
    let start = 8 + length_bytes + len;
    let text = String::from_utf8_lossy(&take(len)?).replace('"', "'");
    let value = |key: &str| {
        let after = text
            .split_once(&format!("'{key}'"))
            .and_then(|(_, rest)| rest.trim_start().strip_prefix(':'));
        after.map(str::trim_start).ok_or_else(|| damaged(&format!("its header has no {key}")))
    };
    let descr = value("descr")?.strip_prefix('\'').and_then(|rest| rest.split('\'').next());
    let structured =
        || Error::invalid("the array is structured; save its numbers as a plain matrix");
    let element = parse_element(descr.ok_or_else(structured)?)?;
    let fortran_order = match value("fortran_order")? {
        order if order.starts_with("True") => true,
        order if order.starts_with("False") => false,
        _ => return Err(damaged("its order is neither True nor False")),
    };
    let axes = value("shape")?.strip_prefix('(').and_then(|rest| rest.split_once(')'));
    // Python 2 wrote long integers with a final L.
    let axis = |axis: &str| axis.trim_end_matches('L').parse().ok();
    let shape = axes.and_then(|(axes, _)| {
        axes.split(',').map(str::trim).filter(|a| !a.is_empty()).map(axis).collect()
    });
    let shape: Vec<usize> = shape.ok_or_else(|| damaged("its shape is not a tuple of sizes"))?;
    let len = shape.iter().try_fold(element.size, |len, &axis| len.checked_mul(axis));
    let len = len.filter(|&len| len < 1 << 62).ok_or_else(|| damaged("its shape is absurd"))?;
    let array = Npy::new(path, shape, element, Vec::new());
    Ok(Npy { fortran_order, data: start..start + len, ..array })
}

fn parse_element(descr: &str) -> Result<Element> {
    let code = descr.trim_start_matches(['<', '>', '|', '=']);
    let (kind, size) =
        (code.bytes().next().unwrap_or(0), code.get(1..).and_then(|size| size.parse::<u16>().ok()));
    let refused = match (kind, size) {
        (b'f', Some(size @ (2 | 4 | 8)))
        | (b'i' | b'u', Some(size @ (1 | 2 | 4 | 8)))
        | (b'b', Some(size @ 1))
        | (b'S', Some(size)) => {
            return Ok(Element { kind, size: size.into(), big_endian: descr.starts_with('>') });
        }
        // Each character takes four bytes.
        (b'U', Some(size)) => {
            return Ok(Element { kind: b'S', size: 4 * usize::from(size), big_endian: false });
        }
        (b'c', _) => "complex numbers".to_owned(),
        (b'O', _) => "Python objects".to_owned(),
        _ => format!("the type {}", quoted(descr)),
    };
    Err(Error::invalid(format!(
        "the array holds {refused}; convert it to real numbers with .astype(float)"
    )))
}

/// The bytes before the data of a C-ordered array. `descr` is NumPy's type, such as `<f4`.
pub fn header(descr: &str, shape: &[usize]) -> Vec<u8> {
    let axes: String = shape.iter().map(|axis| format!("{axis}, ")).collect();
    let dictionary = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({axes}), }}");
    let len = (10 + dictionary.len() + 1).next_multiple_of(64) - 10;
    let padded = format!("{dictionary:<0$}\n", len - 1);
    [NPY_MAGIC, &[1, 0], &(len as u16).to_le_bytes(), padded.as_bytes()].concat()
}
