//! Writes rows as Parquet. Each column takes the type of its first cell.
//!
//! The columns are encoded one after another. The library's `ArrowWriter` holds an encoder for each
//! at once, which for a wide table is more than the memory that has been reserved.

use arrow_schema::{DataType as Arrow, Field, FieldRef, Schema, TimeUnit};
use parquet::arrow::{ArrowSchemaConverter, add_encoded_arrow_schema_to_metadata};
use parquet::basic::Compression;
use parquet::data_type::{
    ByteArray, ByteArrayType, DataType, DoubleType, FloatType, Int32Type, Int64Type,
};
use parquet::errors::Result;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};

use crate::format::output::record::Cell;
use crate::format::time::SECOND;
use crate::graph::origin::TimeType;

const GROUP_CELLS: usize = 1 << 19;

/// Turns the rows of a table into the bytes of its file.
#[derive(Debug, Default)]
pub struct Writer {
    /// The names of the columns, which must be known before the first row.
    pub names: Vec<String>,
    /// Whole rows that wait for their row group.
    cells: Vec<Cell>,
    writer: Option<Box<Encoder>>,
}

type Encoder = SerializedFileWriter<Vec<u8>>;

impl Writer {
    /// Adds whole rows, and returns any bytes that are ready.
    pub fn append(&mut self, cells: Vec<Cell>) -> Result<Vec<u8>> {
        self.cells.extend(cells);
        if self.cells.len() < GROUP_CELLS {
            return Ok(Vec::new());
        }
        let writer = self.flush()?;
        Ok(std::mem::take(self.writer.insert(writer).inner_mut()))
    }

    /// The remaining bytes, with the footer.
    pub fn finish(&mut self) -> Result<Vec<u8>> {
        self.flush()?.into_inner()
    }

    fn start(&self) -> Result<Encoder> {
        let field = |(column, name)| Field::new(name, type_of(self.cells.get(column)), true);
        let schema = Schema::new(Vec::from_iter(self.names.iter().enumerate().map(field)));
        let mut properties =
            WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        // Parquet itself says only that a time is in UTC.
        let has_zone = |field: &FieldRef| matches!(field.data_type(), Arrow::Timestamp(_, Some(_)));
        if schema.fields().iter().any(has_zone) {
            add_encoded_arrow_schema_to_metadata(&schema, &mut properties);
        }
        let root = ArrowSchemaConverter::new().schema_root("schema").convert(&schema)?;
        SerializedFileWriter::new(Vec::new(), root.root_schema_ptr(), properties.into())
    }

    /// Encodes the waiting rows as a row group, and hands the encoder over.
    fn flush(&mut self) -> Result<Box<Encoder>> {
        let mut writer = self.writer.take().map_or_else(|| self.start().map(Box::new), Ok)?;
        if !self.cells.is_empty() {
            let mut group = writer.next_row_group()?;
            for (index, first) in self.cells[..self.names.len()].iter().enumerate() {
                let cells = self.cells[index..].iter().step_by(self.names.len());
                let column = group.next_column()?.expect("the schema has this column");
                match first {
                    Cell::Time(_, kind) if **kind == TimeType::Date => {
                        put::<Int32Type>(column, cells, |cell| integer(cell)?.try_into().ok())
                    }
                    Cell::Integer(_) | Cell::Time(..) => put::<Int64Type>(column, cells, integer),
                    Cell::Single(_) => {
                        put::<FloatType>(column, cells, |cell| Some(real(cell)? as f32))
                    }
                    Cell::Double(_) => put::<DoubleType>(column, cells, real),
                    Cell::Text(_) => put::<ByteArrayType>(column, cells, |cell| match cell {
                        Cell::Text(text) if !text.is_empty() => Some(ByteArray::from(&**text)),
                        _ => None,
                    }),
                }?;
            }
            group.close()?;
        }
        self.cells.clear();
        Ok(writer)
    }
}

/// The type of a column that starts with this cell.
fn type_of(cell: Option<&Cell>) -> Arrow {
    match cell {
        Some(Cell::Integer(_)) => Arrow::Int64,
        Some(Cell::Single(_)) => Arrow::Float32,
        Some(Cell::Double(_)) => Arrow::Float64,
        Some(Cell::Text(_)) | None => Arrow::Utf8,
        Some(Cell::Time(_, kind)) => {
            let TimeType::Timestamp { unit, zone } = &**kind else { return Arrow::Date32 };
            let unit = match unit {
                1 => TimeUnit::Nanosecond,
                1000 => TimeUnit::Microsecond,
                _ => TimeUnit::Millisecond,
            };
            Arrow::Timestamp(unit, zone.as_deref().map(Into::into))
        }
    }
}

fn integer(cell: &Cell) -> Option<i64> {
    match cell {
        Cell::Integer(value) => Some(*value),
        // Parquet has no seconds, so those are written as milliseconds.
        Cell::Time(value, kind) if kind.unit() == SECOND => (*value)?.checked_mul(1000),
        Cell::Time(value, _) => *value,
        _ => None,
    }
}

fn real(cell: &Cell) -> Option<f64> {
    match *cell {
        Cell::Single(value) | Cell::Double(value) if !value.is_nan() => Some(value),
        _ => None,
    }
}

/// A cell without a value is null.
fn put<'a, T: DataType>(
    mut column: SerializedColumnWriter<'_>,
    cells: impl Iterator<Item = &'a Cell>,
    value: impl Fn(&Cell) -> Option<T::T>,
) -> Result<()> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    for value in cells.map(value) {
        levels.push(i16::from(value.is_some()));
        values.extend(value);
    }
    column.typed::<T>().write_batch(&values, Some(&levels), None)?;
    column.close()
}
