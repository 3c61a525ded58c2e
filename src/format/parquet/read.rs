//! Reads a Parquet file as Arrow arrays, some columns on each thread.

use std::ops::Range;

use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::LogicalType;

use super::schema;
use crate::Result;
use crate::format::arrow;
use crate::format::input::compression::check_expansion;
use crate::format::input::guard::{Decoded, guarded};
use crate::format::input::source::{PackedFile, Source};
use crate::format::typed::column::Column;
use crate::format::typed::part::{Batch, Part};
use crate::kernel::parallel;

struct Readers {
    file: PackedFile,
    metadata: ArrowReaderMetadata,
    /// The leaf of the file's schema that holds each column, unless that is neither ids nor values.
    leaves: Vec<Option<usize>>,
    /// The rows that are still to come.
    rows: Range<usize>,
    /// The reader of each thread, after the places of its columns.
    readers: Vec<(Vec<usize>, ParquetRecordBatchReader)>,
    /// The rows in a batch and the places of the columns for which the readers were made.
    request: (usize, Vec<usize>),
}

pub fn open(source: Source) -> Result<Part> {
    let file = source.into_packed()?;
    let (metadata, leaves) = file.decode(|| schema::load(&Bytes::from_owner(file.clone())))?;
    let names = metadata.schema().fields().iter().map(|field| field.name().clone()).collect();
    let footer = metadata.metadata().clone();
    let groups = footer.row_groups().iter().map(|group| group.num_rows() as usize);
    let rows = groups.fold(0, usize::saturating_add);
    let mut readers = Readers {
        file: file.clone(),
        metadata,
        leaves,
        rows: 0..rows,
        readers: Vec::new(),
        request: Default::default(),
    };
    let batches = move |most, places: &[usize]| file.decode(|| readers.next(most, places));
    let pandas = schema::value_of(footer.file_metadata(), "pandas");
    Ok(Part::new(names, pandas, rows as u64, Box::new(batches)))
}

impl Readers {
    /// Up to so many further rows of some columns, or none at the end.
    fn next(&mut self, most: usize, places: &[usize]) -> Decoded<Option<Batch>> {
        let rows = most.min(self.rows.len());
        if rows == 0 {
            return Ok(None);
        } else if self.request.0 != most || self.request.1 != places {
            self.start(rows, places)?;
            self.request = (most, places.to_vec());
        }
        self.rows.start += rows;
        let schema = self.metadata.parquet_schema();
        let read = |places: &[usize], reader: &mut ParquetRecordBatchReader| {
            let batch = reader.next().transpose()?.filter(|batch| batch.num_rows() == rows);
            let mut arrays = batch.as_ref().ok_or("a column has too few rows")?.columns().iter();
            let convert = |&place: &usize| {
                let Some(leaf) = self.leaves[place] else { return Ok(Column::Other) };
                let is_uuid = schema.column(leaf).logical_type_ref() == Some(&LogicalType::Uuid);
                let array = arrays.next().ok_or("a column is missing")?;
                Ok(arrow::column(array, is_uuid, &self.file.allowance)?)
            };
            places.iter().map(convert).collect::<Decoded<Vec<_>>>()
        };
        let mut columns = Vec::new();
        let readers = self.readers.iter_mut();
        for read in parallel::map(readers, |_, (places, reader)| guarded(|| read(places, reader))) {
            columns.extend(read?);
        }
        Ok(Some(Batch { rows, columns }))
    }

    /// Shares some columns among new readers, which give so many rows at a time.
    fn start(&mut self, rows: usize, places: &[usize]) -> Decoded<()> {
        self.readers.clear();
        let schema = self.metadata.parquet_schema();
        let leaves =
            |places: &[usize]| Vec::from_iter(places.iter().flat_map(|&at| self.leaves[at]));
        let all = leaves(places);
        for group in self.metadata.metadata().row_groups() {
            let sizes = all.iter().map(|&leaf| group.column(leaf).uncompressed_size() as u64);
            check_expansion(sizes.fold(0, u64::saturating_add), self.file.allowance.file_bytes)?;
        }
        // Bytes of a fixed length are copied out of their dictionary, once for each row.
        let widths = all.iter().map(|&leaf| schema.column(leaf).type_length().max(0) as u64);
        self.file.allowance.take(widths.sum::<u64>().saturating_mul(rows as u64))?;
        for places in places.chunks(places.len().div_ceil(rayon::current_num_threads()).max(1)) {
            let bytes = Bytes::from_owner(self.file.clone());
            let reader =
                ParquetRecordBatchReaderBuilder::new_with_metadata(bytes, self.metadata.clone())
                    .with_projection(ProjectionMask::leaves(schema, leaves(places)))
                    .with_offset(self.rows.start)
                    .with_batch_size(rows);
            self.readers.push((places.to_vec(), reader.build()?));
        }
        Ok(())
    }
}
