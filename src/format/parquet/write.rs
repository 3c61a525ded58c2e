//! Writes rows as Parquet. Each column takes the type of its first cell.

use std::fs::File;
use std::sync::Arc;

use arrow_schema::{DataType as Arrow, Field, Schema, TimeUnit as ArrowUnit};
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::data_type::{
    ByteArray, ByteArrayType, DataType, DoubleType, FloatType, Int32Type, Int64Type,
};
use parquet::errors::Result;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type;

use super::zones;
use crate::format::output::record::Cell;
use crate::format::time::SECOND;
use crate::graph::origin::TimeType;

const GROUP_CELLS: usize = 1 << 19;

/// A table that is being written.
#[derive(Debug)]
pub struct Writer {
    file: File,
    names: Vec<String>,
    /// Whole rows that wait for their row group.
    cells: Vec<Cell>,
    writer: Option<SerializedFileWriter<File>>,
}

impl Writer {
    /// A table with these columns.
    pub fn new(file: File, names: &[&str]) -> Self {
        let names = names.iter().map(|&name| name.to_owned()).collect();
        Self { file, names, cells: Vec::new(), writer: None }
    }

    /// Adds whole rows.
    pub fn append(&mut self, cells: Vec<Cell>) -> Result<()> {
        self.cells.extend(cells);
        if self.cells.len() >= GROUP_CELLS { self.flush() } else { Ok(()) }
    }

    /// Writes the rest, and the footer.
    pub fn finish(mut self) -> Result<()> {
        self.flush()?;
        self.writer.map_or(Ok(()), |writer| writer.close().map(drop))
    }

    fn start(&self) -> Result<SerializedFileWriter<File>> {
        let (mut fields, mut arrow_fields) = (Vec::new(), Vec::new());
        for (column, name) in self.names.iter().enumerate() {
            let (physical, logical, arrow) = types_of(self.cells.get(column));
            let builder = Type::primitive_type_builder(name, physical).with_logical_type(logical);
            fields.push(Arc::new(builder.with_repetition(Repetition::OPTIONAL).build()?));
            arrow_fields.push(Field::new(name, arrow, true));
        }
        let has_zone = |field: &Field| matches!(field.data_type(), Arrow::Timestamp(_, Some(_)));
        let zones =
            arrow_fields.iter().any(has_zone).then(|| zones::written(&Schema::new(arrow_fields)));
        let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_key_value_metadata(zones.transpose()?.map(|pair| vec![pair]))
            .build();
        SerializedFileWriter::new(self.file.try_clone()?, Arc::new(schema), Arc::new(properties))
    }

    fn flush(&mut self) -> Result<()> {
        let mut writer = self.writer.take().map_or_else(|| self.start(), Ok)?;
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
        self.writer = Some(writer);
        Ok(())
    }
}

/// The types of a column that starts with this cell: Parquet's two, and Arrow's.
fn types_of(cell: Option<&Cell>) -> (Physical, Option<LogicalType>, Arrow) {
    match cell {
        Some(Cell::Integer(_)) => (Physical::INT64, None, Arrow::Int64),
        Some(Cell::Single(_)) => (Physical::FLOAT, None, Arrow::Float32),
        Some(Cell::Double(_)) => (Physical::DOUBLE, None, Arrow::Float64),
        Some(Cell::Text(_)) | None => {
            (Physical::BYTE_ARRAY, Some(LogicalType::String), Arrow::Utf8)
        }
        Some(Cell::Time(_, kind)) => {
            let TimeType::Timestamp { unit, zone } = &**kind else {
                return (Physical::INT32, Some(LogicalType::Date), Arrow::Date32);
            };
            let (unit, arrow_unit) = match unit {
                1 => (TimeUnit::NANOS, ArrowUnit::Nanosecond),
                1000 => (TimeUnit::MICROS, ArrowUnit::Microsecond),
                _ => (TimeUnit::MILLIS, ArrowUnit::Millisecond),
            };
            let arrow = Arrow::Timestamp(arrow_unit, zone.as_deref().map(Into::into));
            (Physical::INT64, Some(LogicalType::timestamp(zone.is_some(), unit)), arrow)
        }
    }
}

fn integer(cell: &Cell) -> Option<i64> {
    match cell {
        Cell::Integer(value) => Some(*value),
        // Parquet has no seconds, so those are written as milliseconds.
        Cell::Time(value, kind) if kind.unit() == SECOND => {
            value.and_then(|own| own.checked_mul(1000))
        }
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
