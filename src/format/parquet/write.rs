//! Writes rows as Parquet. Each column takes the type of its first cell.

use std::fs::File;
use std::sync::Arc;

use parquet::basic::{Compression, ConvertedType, Repetition, Type as Physical};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, FloatType, Int64Type};
use parquet::errors::Result;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type;

use crate::format::output::record::Cell;

const GROUP_CELLS: usize = 1 << 19;

/// A table that is being written.
pub struct Writer {
    file: File,
    names: Vec<String>,
    /// Whole rows that wait for their row group.
    cells: Vec<Cell>,
    writer: Option<SerializedFileWriter<File>>,
}

impl std::fmt::Debug for Writer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Writer").field(&self.names).finish()
    }
}

impl Writer {
    /// A table with these columns.
    pub fn new(file: File, names: &[&str]) -> Self {
        Self {
            file,
            names: names.iter().map(|&name| name.to_owned()).collect(),
            cells: Vec::new(),
            writer: None,
        }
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
        let field = |(column, name): (usize, &String)| {
            let (physical, converted) = match self.cells.get(column) {
                Some(Cell::Integer(_)) => (Physical::INT64, ConvertedType::NONE),
                Some(Cell::Single(_)) => (Physical::FLOAT, ConvertedType::NONE),
                Some(Cell::Double(_)) => (Physical::DOUBLE, ConvertedType::NONE),
                Some(Cell::Text(_)) | None => (Physical::BYTE_ARRAY, ConvertedType::UTF8),
            };
            let builder =
                Type::primitive_type_builder(name, physical).with_converted_type(converted);
            builder.with_repetition(Repetition::OPTIONAL).build().map(Arc::new)
        };
        let fields = self.names.iter().enumerate().map(field).collect::<Result<_>>()?;
        let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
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
                    Cell::Integer(_) => put::<Int64Type>(column, cells, |cell| {
                        if let Cell::Integer(v) = cell { Some(*v) } else { None }
                    }),
                    Cell::Single(_) => put::<FloatType>(column, cells, |cell| {
                        if let Cell::Single(v) = cell {
                            Some(*v).filter(|v| !v.is_nan())
                        } else {
                            None
                        }
                    }),
                    Cell::Double(_) => put::<DoubleType>(column, cells, |cell| {
                        if let Cell::Double(v) = cell {
                            Some(*v).filter(|v| !v.is_nan())
                        } else {
                            None
                        }
                    }),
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
