//! Reads a Parquet file as Arrow arrays, some columns on each thread.
//!
//! A column is a leaf of the file's schema, so each field of a record is one.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray};
use arrow_select::nullif::nullif;
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::LogicalType;
use parquet::schema::types::ColumnDescPtr;

use super::schema::{self, is_flat_or_vector};
use crate::Result;
use crate::format::arrow;
use crate::format::input::compression::check_expansion;
use crate::format::input::guard::{Decoded, guarded};
use crate::format::input::source::{PackedFile, Source, read_failure};
use crate::format::typed::column::Column;
use crate::format::typed::part::{Batch, Batches, Part};
use crate::kernel::parallel;

struct RowGroups {
    file: PackedFile,
    metadata: ArrowReaderMetadata,
    /// The current row group.
    group: usize,
    /// The rows of that group that have been read.
    rows_read: usize,
    /// The readers of that group, each with the places of its columns.
    readers: Vec<(Vec<usize>, ParquetRecordBatchReader)>,
    /// The rows in a batch and the wanted columns for which the readers were made.
    request: (usize, Vec<bool>),
}

pub fn open(source: Source) -> Result<Part> {
    let file = source.into_packed()?;
    let metadata = guarded(|| schema::load(&Bytes::from_owner(file.clone())))
        .map_err(read_failure(&file.path))?;
    let name = |column: &ColumnDescPtr| match column.max_rep_level() {
        0 => column.path().string(),
        _ => column.path().parts()[0].clone(),
    };
    let names = metadata.parquet_schema().columns().iter().map(name).collect();
    let footer = metadata.metadata().clone();
    let pandas = schema::value_of(footer.file_metadata(), "pandas");
    let request = Default::default();
    let groups = RowGroups { file, metadata, group: 0, rows_read: 0, readers: Vec::new(), request };
    Ok(Part::new(names, pandas, footer.file_metadata().num_rows() as u64, Box::new(groups)))
}

impl Batches for RowGroups {
    fn next(&mut self, rows: usize, wanted: &[bool]) -> Result<Option<Batch>> {
        self.file.release();
        guarded(|| self.decode(rows, wanted)).map_err(read_failure(&self.file.path))
    }
}

impl RowGroups {
    fn decode(&mut self, most: usize, wanted: &[bool]) -> Decoded<Option<Batch>> {
        let rows = loop {
            let groups = self.metadata.metadata().row_groups();
            let Some(group) = groups.get(self.group) else { return Ok(None) };
            match usize::try_from(group.num_rows())? - self.rows_read {
                0 => (self.group, self.rows_read) = (self.group + 1, 0),
                left => break left.min(most),
            }
        };
        if self.rows_read == 0 || self.request.0 != most || self.request.1 != wanted {
            self.open_readers(rows, wanted)?;
            self.request = (most, wanted.to_vec());
        }
        self.rows_read += rows;
        let (schema, allowance) = (self.metadata.parquet_schema(), &self.file.allowance);
        let read = |places: &[usize], reader: &mut ParquetRecordBatchReader| {
            let batch = reader.next().transpose()?.filter(|batch| batch.num_rows() == rows);
            let arrays = leaves(batch.ok_or("a column has too few rows")?.columns())?;
            let convert = |(&place, array): (&usize, ArrayRef)| {
                let is_uuid = schema.column(place).logical_type_ref() == Some(&LogicalType::Uuid);
                Ok((place, arrow::column(&array, is_uuid, allowance)?))
            };
            places.iter().zip(arrays).map(convert).collect::<Decoded<Vec<_>>>()
        };
        let mut columns = vec![Column::Other; wanted.len()];
        let readers = self.readers.iter_mut();
        for read in parallel::map(readers, |_, (places, reader)| guarded(|| read(places, reader))) {
            read?.into_iter().for_each(|(place, column)| columns[place] = column);
        }
        Ok(Some(Batch { rows, columns }))
    }

    /// Shares the wanted columns among readers that give so many rows at a time.
    fn open_readers(&mut self, rows: usize, wanted: &[bool]) -> Decoded<()> {
        self.readers.clear();
        let schema = self.metadata.parquet_schema();
        let is_read = |&place: &usize| wanted[place] && is_flat_or_vector(schema, place);
        let places = Vec::from_iter((0..wanted.len()).filter(is_read));
        let group = self.metadata.metadata().row_group(self.group);
        let sizes = places.iter().map(|&place| group.column(place).uncompressed_size() as u64);
        check_expansion(sizes.fold(0, u64::saturating_add), self.file.allowance.file_bytes)?;
        // Bytes of a fixed length are copied out of their dictionary, once for each row.
        let widths = places.iter().map(|&place| schema.column(place).type_length().max(0) as u64);
        self.file.allowance.take(widths.sum::<u64>().saturating_mul(rows as u64))?;
        for places in places.chunks(places.len().div_ceil(rayon::current_num_threads()).max(1)) {
            let bytes = Bytes::from_owner(self.file.clone());
            let reader =
                ParquetRecordBatchReaderBuilder::new_with_metadata(bytes, self.metadata.clone())
                    .with_projection(ProjectionMask::leaves(schema, places.iter().copied()))
                    .with_row_groups(vec![self.group])
                    .with_offset(self.rows_read)
                    .with_batch_size(rows);
            self.readers.push((places.to_vec(), reader.build()?));
        }
        Ok(())
    }
}

/// The arrays, with each one of records replaced by its fields. Those of a null record are null.
fn leaves(arrays: &[ArrayRef]) -> Decoded<Vec<ArrayRef>> {
    let mut found = Vec::new();
    for array in arrays {
        let Some(records) = array.as_struct_opt() else {
            found.push(array.clone());
            continue;
        };
        let is_null = BooleanArray::from_iter((0..array.len()).map(|row| array.is_null(row)));
        for leaf in leaves(records.columns())? {
            found.push(nullif(&leaf, &is_null)?);
        }
    }
    Ok(found)
}
