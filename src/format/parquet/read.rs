//! Reads Parquet as a stream of CSV, so that its columns are found and checked by the one table
//! reader. Numbers are written with all their digits, so none changes.

use std::cell::Cell;
use std::io::{self, Cursor, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;

use parquet::basic::{ConvertedType, LogicalType};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use crate::Result;
use crate::format::input::source::{Source, read_failure};

const BATCH_FIELDS: usize = 1 << 16;
/// What stands for a value that is neither a number nor text, such as a time or a list.
const OTHER: &[u8] = b"(no number or text)";

/// The table with its header.
pub fn as_csv(source: Source) -> Result<Source> {
    let (path, bytes) = (source.path.clone(), source.into_bytes()?);
    let stream = guarded(|| {
        let file = SerializedFileReader::new(bytes::Bytes::from_owner(bytes))?;
        let schema = file.metadata().file_metadata().schema_descr();
        let mut columns: Vec<_> = schema.columns().iter().cloned().enumerate().collect();
        // pandas stores its index last, or only as a range in its metadata. Here it comes first.
        let index = pandas_index(&file);
        let is_index = |column: &ColumnDescriptor| {
            column.name() == "__index_level_0__" || index.iter().any(|name| name == column.name())
        };
        columns.sort_by_key(|(_, column)| !is_index(column));
        let range = index.iter().find_map(|range| {
            Some((range["start"].as_i64()?, range["step"].as_i64()?, range["name"].as_str()))
        });
        let range = range.filter(|&range| range != (0, 1, None));
        let names = columns.iter().map(|(_, column)| column.path().parts()[0].as_str());
        let mut header = Vec::new();
        for name in range.map(|(.., name)| name.unwrap_or_default()).into_iter().chain(names) {
            push_text(&mut header, if name == "__index_level_0__" { b"" } else { name.as_bytes() });
            header.push(b',');
        }
        header.pop();
        header.push(b'\n');
        let range = range.map(|(start, step, _)| (start, step));
        Ok(Stream {
            file,
            columns,
            range,
            next_group: 0,
            readers: Vec::new(),
            rows_left: 0,
            text: Cursor::new(header),
        })
    });
    Source::from_reader(&path, Box::new(stream.map_err(read_failure(&path))?))
}

/// The names of the index columns, or the description of a range.
fn pandas_index(file: &impl FileReader) -> Vec<serde_json::Value> {
    let pairs = file.metadata().file_metadata().key_value_metadata();
    let text = pairs
        .into_iter()
        .flatten()
        .find(|pair| pair.key == "pandas")
        .and_then(|pair| pair.value.as_deref());
    let metadata: serde_json::Value =
        text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    metadata["index_columns"].as_array().cloned().unwrap_or_default()
}

/// The Parquet crate panics on some damaged files. That is bad input like any other.
fn guarded<R>(work: impl FnOnce() -> ParquetResult<R>) -> io::Result<R> {
    thread_local!(static IS_GUARDED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                usual(panic)
            }
        }));
    });
    IS_GUARDED.set(true);
    let result = catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(false);
    result
        .map_err(|_| io::Error::other("its Parquet structure is inconsistent"))?
        .map_err(io::Error::other)
}

struct Stream {
    file: SerializedFileReader<bytes::Bytes>,
    columns: Vec<(usize, ColumnDescPtr)>,
    /// The next value of an index that is not stored, and its step.
    range: Option<(i64, i64)>,
    next_group: usize,
    readers: Vec<ColumnReader>,
    rows_left: usize,
    text: Cursor<Vec<u8>>,
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = self.text.read(buffer)?;
            if len > 0 || buffer.is_empty() || !guarded(|| self.refill())? {
                return Ok(len);
            }
        }
    }
}

impl Stream {
    /// Formats the next rows. Returns whether there were any.
    fn refill(&mut self) -> ParquetResult<bool> {
        while self.rows_left == 0 {
            if self.next_group == self.file.num_row_groups() || self.columns.is_empty() {
                return Ok(false);
            }
            let group = self.file.get_row_group(self.next_group)?;
            self.readers = self
                .columns
                .iter()
                .map(|(index, _)| group.get_column_reader(*index))
                .collect::<ParquetResult<_>>()?;
            (self.rows_left, self.next_group) =
                (group.metadata().num_rows() as usize, self.next_group + 1);
        }
        let rows = self.rows_left.min(BATCH_FIELDS.div_ceil(self.columns.len()));
        self.rows_left -= rows;
        let columns = self
            .readers
            .iter_mut()
            .zip(&self.columns)
            .map(|(reader, (_, column))| Fields::read(reader, column, rows));
        let columns = columns.collect::<ParquetResult<Vec<_>>>()?;
        let mut text = Vec::new();
        for row in 0..rows {
            if let Some((next, step)) = &mut self.range {
                let _ = write!(text, "{next},");
                *next = next.wrapping_add(*step);
            }
            for fields in &columns {
                text.extend(&fields.text[fields.starts[row]..fields.starts[row + 1]]);
                text.push(b',');
            }
            text.pop();
            text.push(b'\n');
        }
        self.text = Cursor::new(text);
        Ok(true)
    }
}

/// Some rows of one column, as text.
struct Fields {
    text: Vec<u8>,
    starts: Vec<usize>,
}

impl Fields {
    fn read(
        reader: &mut ColumnReader,
        column: &ColumnDescriptor,
        rows: usize,
    ) -> ParquetResult<Self> {
        use ConvertedType::{DATE, DECIMAL, UINT_8, UINT_16, UINT_32, UINT_64};
        let kind = column.converted_type();
        let is_time = kind == DATE
            || matches!(
                column.logical_type_ref(),
                Some(LogicalType::Time { .. } | LogicalType::Timestamp { .. })
            );
        let is_unsigned = matches!(kind, UINT_8 | UINT_16 | UINT_32 | UINT_64);
        let integer = |text: &mut Vec<u8>, value: i128| {
            text.extend(itoa::Buffer::new().format(value).as_bytes());
            if kind == DECIMAL && column.type_scale() != 0 {
                let _ = write!(text, "e{}", -column.type_scale());
            }
        };
        let big_endian = |bytes: &[u8]| {
            let sign = -i128::from(bytes.first().is_some_and(|byte| byte >> 7 == 1));
            bytes.iter().fold(sign, |value, &byte| value << 8 | i128::from(byte))
        };
        let real = |text: &mut Vec<u8>, value: f64| {
            text.extend(ryu::Buffer::new().format(value).as_bytes())
        };
        let other = || {
            Ok(Self {
                text: OTHER.repeat(rows),
                starts: (0..=rows).map(|row| row * OTHER.len()).collect(),
            })
        };
        match reader {
            _ if is_time || column.max_rep_level() > 0 => other(),
            ColumnReader::BoolColumnReader(r) => {
                Self::of(r, column, rows, |text, &v| integer(text, v.into()))
            }
            ColumnReader::Int32ColumnReader(r) => Self::of(r, column, rows, |text, &v| {
                integer(text, if is_unsigned { (v as u32).into() } else { v.into() })
            }),
            ColumnReader::Int64ColumnReader(r) => Self::of(r, column, rows, |text, &v| {
                integer(text, if is_unsigned { (v as u64).into() } else { v.into() })
            }),
            ColumnReader::FloatColumnReader(r) => {
                Self::of(r, column, rows, |text, &v| real(text, v.into()))
            }
            ColumnReader::DoubleColumnReader(r) => {
                Self::of(r, column, rows, |text, &v| real(text, v))
            }
            ColumnReader::ByteArrayColumnReader(r) if kind == DECIMAL => {
                Self::of(r, column, rows, |text, v| integer(text, big_endian(v.data())))
            }
            ColumnReader::ByteArrayColumnReader(r) => {
                Self::of(r, column, rows, |text, v| push_text(text, v.data()))
            }
            ColumnReader::FixedLenByteArrayColumnReader(r)
                if kind == DECIMAL && column.type_length() <= 16 =>
            {
                Self::of(r, column, rows, |text, v| integer(text, big_endian(v.data())))
            }
            _ => other(),
        }
    }

    /// A null is an empty field.
    fn of<T: DataType>(
        reader: &mut ColumnReaderImpl<T>,
        column: &ColumnDescriptor,
        rows: usize,
        format: impl Fn(&mut Vec<u8>, &T::T),
    ) -> ParquetResult<Self> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        if reader.read_records(rows, Some(&mut levels), None, &mut values)?.0 != rows {
            return Err(ParquetError::General("a column has too few rows".into()));
        }
        let (mut fields, mut values) = (Self { text: Vec::new(), starts: vec![0] }, values.iter());
        for row in 0..rows {
            if levels.get(row).is_none_or(|&level| level == column.max_def_level()) {
                values.next().into_iter().for_each(|value| format(&mut fields.text, value));
            }
            fields.starts.push(fields.text.len());
        }
        Ok(fields)
    }
}

fn push_text(text: &mut Vec<u8>, value: &[u8]) {
    text.push(b'"');
    for &byte in value {
        text.extend(std::iter::repeat_n(byte, if byte == b'"' { 2 } else { 1 }));
    }
    text.push(b'"');
}
