//! Reads the columns of a Parquet file, each by its logical type and all at once.

use std::path::PathBuf;

use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType, Int96};
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::zones;
use crate::Result;
use crate::format::input::compression::{Allowance, check_expansion};
use crate::format::input::guard::guarded;
use crate::format::input::source::{SharedBytes, Source, read_failure};
use crate::format::npy::half;
use crate::format::time::SECOND;
use crate::format::typed::column::Column;
use crate::format::typed::part::{Batch, Batches, Part};
use crate::format::typed::spelling::{byte_strings, decimals, times};
use crate::graph::origin::TimeType;
use crate::kernel::parallel;

type Decoded<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The Julian day of 1 January 1970.
const EPOCH_DAY: i128 = 2_440_588;

struct RowGroups {
    path: PathBuf,
    file: SerializedFileReader<bytes::Bytes>,
    bytes: SharedBytes,
    allowance: Allowance,
    zones: Vec<(String, String)>,
    next_group: usize,
    /// Of the current group, for the columns that are wanted.
    readers: Vec<(usize, ColumnReader)>,
    rows_left: usize,
}

pub fn open(source: Source) -> Result<Part> {
    let (path, (bytes, allowance)) = (source.path.clone(), source.into_packed()?);
    let bytes = SharedBytes(bytes.into());
    let file = guarded(|| SerializedFileReader::new(bytes::Bytes::from_owner(bytes.clone())))
        .map_err(read_failure(&path))?;
    let metadata = file.metadata().file_metadata();
    let name = |column: &ColumnDescriptor| match column.max_rep_level() {
        0 => column.path().string(),
        _ => column.path().parts()[0].clone(),
    };
    let names = metadata.schema_descr().columns().iter().map(|column| name(column)).collect();
    let pandas =
        metadata.key_value_metadata().into_iter().flatten().find(|pair| pair.key == "pandas");
    let pandas = pandas.and_then(|pair| pair.value.clone());
    let (zones, rows) = (zones::read(metadata), metadata.num_rows() as u64);
    let groups = RowGroups {
        path,
        bytes,
        file,
        allowance,
        zones,
        next_group: 0,
        readers: Vec::new(),
        rows_left: 0,
    };
    Ok(Part::new(names, pandas.as_deref(), rows, Box::new(groups)))
}

impl Batches for RowGroups {
    fn next(&mut self, rows: usize, wanted: &[bool]) -> Result<Option<Batch>> {
        self.bytes.release(&self.allowance);
        while self.rows_left == 0 {
            if self.next_group == self.file.num_row_groups() {
                return Ok(None);
            }
            guarded(|| self.open_group(wanted)).map_err(read_failure(&self.path))?;
        }
        let (rows, schema) =
            (self.rows_left.min(rows), self.file.metadata().file_metadata().schema_descr());
        self.rows_left -= rows;
        self.readers.retain(|(column, _)| wanted[*column]);
        let read = parallel::map(self.readers.iter_mut(), |_, (place, reader)| {
            let column = schema.column(*place);
            // A map or a list of records has several leaves, which belong together.
            let is_own = |other: usize| {
                other >= wanted.len()
                    || schema.get_column_root_idx(other) != schema.get_column_root_idx(*place)
            };
            let is_vector =
                column.max_rep_level() == 1 && is_own(*place + 1) && is_own(place.wrapping_sub(1));
            let zone = self.zones.iter().find(|own| own.0 == column.name()).map(|own| &*own.1);
            let reading = Reading { column: &column, is_vector, zone, allowance: &self.allowance };
            (*place, guarded(|| reading.read(reader, rows)))
        });
        let mut columns = vec![Column::Other; wanted.len()];
        for (place, column) in read {
            columns[place] = column.map_err(read_failure(&self.path))?;
        }
        Ok(Some(Batch { rows, columns }))
    }
}

impl RowGroups {
    fn open_group(&mut self, wanted: &[bool]) -> Decoded<()> {
        let group = self.file.get_row_group(self.next_group)?;
        let columns = (0..wanted.len()).filter(|&column| wanted[column]);
        let sizes =
            columns.clone().map(|own| group.metadata().column(own).uncompressed_size() as u64);
        check_expansion(sizes.fold(0, u64::saturating_add), self.allowance.file_bytes)?;
        self.readers = columns
            .map(|column| Ok((column, group.get_column_reader(column)?)))
            .collect::<ParquetResult<_>>()?;
        (self.rows_left, self.next_group) =
            (group.metadata().num_rows().try_into()?, self.next_group + 1);
        Ok(())
    }
}

/// The values of some rows, and which of their slots are null.
struct Leaves<T> {
    values: Vec<T>,
    /// Empty if no slot is null.
    is_present: Vec<bool>,
}

impl<T> Leaves<T> {
    /// Also gives the end of each row among the slots, if the rows are lists.
    fn read<D: DataType<T = T>>(
        reader: &mut ColumnReaderImpl<D>,
        column: &ColumnDescriptor,
        rows: usize,
        ends: &mut Vec<usize>,
    ) -> ParquetResult<Self> {
        let (mut levels, mut repeats, mut values) =
            (Vec::new(), Vec::new(), Vec::with_capacity(rows));
        if reader.read_records(rows, Some(&mut levels), Some(&mut repeats), &mut values)?.0 != rows
        {
            return Err(ParquetError::General("a column has too few rows".into()));
        }
        let (full, mut is_present) = (column.max_def_level(), Vec::new());
        if column.max_rep_level() > 0 {
            // A level below that of an element stands for a list that is empty or null.
            let element = full
                - i16::from(
                    column.self_type().get_basic_info().repetition() == Repetition::OPTIONAL,
                );
            for (slot, &level) in levels.iter().enumerate() {
                is_present.extend((level >= element).then_some(level == full));
                ends.extend(
                    repeats
                        .get(slot + 1)
                        .is_none_or(|&repeat| repeat == 0)
                        .then_some(is_present.len()),
                );
            }
        } else if values.len() < rows {
            is_present.extend(levels.iter().map(|&level| level == full));
        }
        Ok(Self { values, is_present })
    }

    fn slots<'a, R>(
        &'a self,
        convert: impl Fn(&'a T) -> R + Clone,
    ) -> impl Iterator<Item = Option<R>> + Clone {
        let mut values = self.values.iter();
        (0..self.is_present.len().max(self.values.len())).map(move |slot| {
            match self.is_present.get(slot) {
                Some(false) => None,
                _ => values.next().map(&convert),
            }
        })
    }

    fn reals(&self, convert: impl Fn(&T) -> f64 + Clone) -> Column {
        Column::Reals(self.slots(convert).map(|value| value.unwrap_or(f64::NAN)).collect())
    }
}

/// One column, and what its values stand for.
#[derive(Clone, Copy)]
struct Reading<'a> {
    column: &'a ColumnDescriptor,
    is_vector: bool,
    zone: Option<&'a str>,
    allowance: &'a Allowance,
}

impl Reading<'_> {
    fn read(self, reader: &mut ColumnReader, rows: usize) -> Decoded<Column> {
        let Self { column, is_vector, .. } = self;
        use ConvertedType::{DECIMAL, UINT_8, UINT_16, UINT_32, UINT_64};
        let (kind, logical, mut ends) =
            (column.converted_type(), column.logical_type_ref(), Vec::new());
        let is_unsigned = matches!(kind, UINT_8 | UINT_16 | UINT_32 | UINT_64);
        let is_plain = !is_unsigned && kind != DECIMAL && self.time_type().is_none();
        let values = match reader {
            _ if column.max_rep_level() > 0 && !is_vector => return Ok(Column::Other),
            ColumnReader::BoolColumnReader(reader) => Column::integers(
                Leaves::read(reader, column, rows, &mut ends)?.slots(|&value| value.into()),
            ),
            ColumnReader::Int32ColumnReader(reader) => {
                let Leaves { values, is_present } = Leaves::read(reader, column, rows, &mut ends)?;
                let values = values
                    .into_iter()
                    .map(|value| if is_unsigned { (value as u32).into() } else { value.into() });
                self.of_integers(Leaves { values: values.collect(), is_present }, is_plain, false)
            }
            ColumnReader::Int64ColumnReader(reader) => self.of_integers(
                Leaves::read(reader, column, rows, &mut ends)?,
                is_plain,
                is_unsigned,
            ),
            ColumnReader::Int96ColumnReader(reader) => {
                let nanoseconds = |time: &Int96| {
                    let [low, high, day] = [0, 1, 2].map(|word| i128::from(time.data()[word]));
                    (day - EPOCH_DAY) * i128::from(TimeType::Date.unit()) + (high << 32 | low)
                };
                times(
                    Leaves::read(reader, column, rows, &mut ends)?.slots(nanoseconds),
                    TimeType::Timestamp { unit: 1, zone: self.zone.map(str::to_owned) },
                )
            }
            ColumnReader::FloatColumnReader(reader) => {
                Leaves::read(reader, column, rows, &mut ends)?.reals(|&value| value.into())
            }
            ColumnReader::DoubleColumnReader(reader) => {
                match Leaves::read(reader, column, rows, &mut ends)? {
                    Leaves { values, is_present } if is_present.is_empty() => Column::Reals(values),
                    leaves => leaves.reals(|&value| value),
                }
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                self.of_bytes(Leaves::read(reader, column, rows, &mut ends)?)?
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                let Leaves { values, is_present } = Leaves::read(reader, column, rows, &mut ends)?;
                let leaves =
                    Leaves { values: values.into_iter().map(Into::into).collect(), is_present };
                match logical {
                    Some(LogicalType::Float16) => leaves.reals(|value: &ByteArray| {
                        half(u64::from(value.data()[0]) | u64::from(value.data()[1]) << 8)
                    }),
                    _ => self.of_bytes(leaves)?,
                }
            }
        };
        Ok(if is_vector { Column::vectors(values, ends) } else { values })
    }

    fn time_type(self) -> Option<TimeType> {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => SECOND / 1000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        let (unit, is_in_utc) = match (self.column.logical_type_ref(), self.column.converted_type())
        {
            (Some(LogicalType::Timestamp(time)), _) => {
                (nanoseconds(&time.unit), time.is_adjusted_to_u_t_c)
            }
            (Some(LogicalType::Time(time)), _) => (nanoseconds(&time.unit), false),
            (_, ConvertedType::DATE) => return Some(TimeType::Date),
            (_, ConvertedType::TIME_MILLIS | ConvertedType::TIMESTAMP_MILLIS) => {
                (SECOND / 1000, false)
            }
            (_, ConvertedType::TIME_MICROS | ConvertedType::TIMESTAMP_MICROS) => (1000, false),
            _ => return None,
        };
        Some(TimeType::Timestamp {
            unit,
            zone: is_in_utc.then(|| self.zone.unwrap_or("UTC").into()),
        })
    }

    fn of_integers(self, leaves: Leaves<i64>, is_plain: bool, is_unsigned: bool) -> Column {
        let column = self.column;
        if is_plain && leaves.is_present.is_empty() {
            return Column::Integers(leaves.values, Vec::new());
        }
        let values =
            leaves.slots(|&value| if is_unsigned { (value as u64).into() } else { value.into() });
        match self.time_type() {
            Some(kind) => times(values, kind),
            None if column.converted_type() == ConvertedType::DECIMAL => {
                decimals(values, column.type_scale())
            }
            None => Column::integers(values),
        }
    }

    fn of_bytes(self, leaves: Leaves<ByteArray>) -> std::io::Result<Column> {
        let column = self.column;
        let big_endian = |bytes: &[u8]| {
            let sign = -i128::from(bytes.first().is_some_and(|byte| byte >> 7 == 1));
            bytes
                .iter()
                .try_fold(sign, |value, &byte| Some(value.checked_mul(256)? | i128::from(byte)))
        };
        Ok(match column.converted_type() {
            ConvertedType::INTERVAL | ConvertedType::BSON => Column::Other,
            ConvertedType::DECIMAL
                if leaves.values.iter().any(|value| big_endian(value.data()).is_none()) =>
            {
                Column::Other
            }
            ConvertedType::DECIMAL => decimals(
                leaves.slots(|value| big_endian(value.data()).unwrap_or(0)),
                column.type_scale(),
            ),
            _ => byte_strings(
                leaves.slots(|value| value.data()),
                column.logical_type_ref() == Some(&LogicalType::Uuid),
                self.allowance,
            )?,
        })
    }
}
