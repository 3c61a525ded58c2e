//! Reads the columns of a Parquet file, each by its logical type and all at once.

use half::f16;
use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{AsBytes, DataType, Int96};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::zones;
use crate::Result;
use crate::format::input::compression::{Allowance, check_expansion};
use crate::format::input::guard::{Decoded, guarded};
use crate::format::input::source::{PackedFile, Source, read_failure};
use crate::format::time::SECOND;
use crate::format::typed::column::Column;
use crate::format::typed::part::{Batch, Batches, Part};
use crate::format::typed::spelling::{byte_strings, decimals, times};
use crate::graph::origin::TimeType;
use crate::kernel::parallel;

/// The Julian day of 1 January 1970.
const EPOCH_DAY: i128 = 2_440_588;

struct RowGroups {
    file: PackedFile,
    reader: SerializedFileReader<bytes::Bytes>,
    zones: Vec<(String, String)>,
    /// The groups that are still to come.
    groups: std::ops::Range<usize>,
    /// Of the current group, for the columns that are wanted.
    columns: Vec<(usize, ColumnReader)>,
    rows_left: usize,
}

pub fn open(source: Source) -> Result<Part> {
    let file = source.into_packed()?;
    let reader = guarded(|| Ok(SerializedFileReader::new(bytes::Bytes::from_owner(file.clone()))?))
        .map_err(read_failure(&file.path))?;
    let metadata = reader.metadata().file_metadata();
    let name = |column: &ColumnDescriptor| match column.max_rep_level() {
        0 => column.path().string(),
        _ => column.path().parts()[0].clone(),
    };
    let names = metadata.schema_descr().columns().iter().map(|column| name(column)).collect();
    let pandas = zones::value_of(metadata, "pandas").map(str::to_owned);
    let (zones, rows) = (zones::read(metadata), metadata.num_rows() as u64);
    let groups = 0..reader.num_row_groups();
    let groups = RowGroups { file, reader, zones, groups, columns: Vec::new(), rows_left: 0 };
    Ok(Part::new(names, pandas.as_deref(), rows, Box::new(groups)))
}

impl Batches for RowGroups {
    fn next(&mut self, rows: usize, wanted: &[bool]) -> Result<Option<Batch>> {
        self.file.release();
        while self.rows_left == 0 {
            let Some(group) = self.groups.next() else { return Ok(None) };
            guarded(|| self.open_group(group, wanted)).map_err(read_failure(&self.file.path))?;
        }
        let rows = self.rows_left.min(rows);
        self.rows_left -= rows;
        self.columns.retain(|(column, _)| wanted[*column]);
        let schema = self.reader.metadata().file_metadata().schema_descr();
        let allowance = &self.file.allowance;
        let read = parallel::map(self.columns.iter_mut(), |_, (place, reader)| {
            let column = &schema.columns()[*place];
            // A map or a list of records has several leaves, which belong together.
            let is_own = |other: usize| {
                other >= wanted.len()
                    || schema.get_column_root_idx(other) != schema.get_column_root_idx(*place)
            };
            let is_vector =
                column.max_rep_level() == 1 && is_own(*place + 1) && is_own(place.wrapping_sub(1));
            let zone = self.zones.iter().find(|own| own.0 == column.name()).map(|own| &*own.1);
            let reading = Reading { column, is_vector, zone, allowance, rows, ends: Vec::new() };
            (*place, guarded(|| reading.read(reader)))
        });
        let mut columns = vec![Column::Other; wanted.len()];
        for (place, column) in read {
            columns[place] = column.map_err(read_failure(&self.file.path))?;
        }
        Ok(Some(Batch { rows, columns }))
    }
}

impl RowGroups {
    fn open_group(&mut self, group: usize, wanted: &[bool]) -> Decoded<()> {
        let group = self.reader.get_row_group(group)?;
        let places = (0..wanted.len()).filter(|&place| wanted[place]);
        let size = |place| group.metadata().column(place).uncompressed_size() as u64;
        let unpacked = places.clone().map(size).fold(0, u64::saturating_add);
        check_expansion(unpacked, self.file.allowance.file_bytes)?;
        let open = |place| Ok((place, group.get_column_reader(place)?));
        self.columns = places.map(open).collect::<Decoded<_>>()?;
        self.rows_left = group.metadata().num_rows().try_into()?;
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

/// The next rows of one column, and what their values stand for.
struct Reading<'a> {
    column: &'a ColumnDescriptor,
    is_vector: bool,
    zone: Option<&'a str>,
    allowance: &'a Allowance,
    rows: usize,
    /// The end of each row among the slots, if the rows are lists.
    ends: Vec<usize>,
}

impl Reading<'_> {
    fn read(mut self, reader: &mut ColumnReader) -> Decoded<Column> {
        use ColumnReader::*;
        use ConvertedType::{UINT_8, UINT_16, UINT_32, UINT_64};
        let is_unsigned =
            matches!(self.column.converted_type(), UINT_8 | UINT_16 | UINT_32 | UINT_64);
        let values = match reader {
            _ if self.column.max_rep_level() > 0 && !self.is_vector => return Ok(Column::Other),
            BoolColumnReader(reader) => {
                Column::integers(self.leaves(reader)?.slots(|&value| value.into()))
            }
            Int32ColumnReader(reader) => {
                let Leaves { values, is_present } = self.leaves(reader)?;
                let widen =
                    |value| if is_unsigned { i64::from(value as u32) } else { i64::from(value) };
                let values = values.into_iter().map(widen).collect();
                self.of_integers(Leaves { values, is_present }, false)
            }
            Int64ColumnReader(reader) => {
                let leaves = self.leaves(reader)?;
                self.of_integers(leaves, is_unsigned)
            }
            Int96ColumnReader(reader) => {
                let nanoseconds = |time: &Int96| {
                    let [low, high, day] = [0, 1, 2].map(|word| i128::from(time.data()[word]));
                    (day - EPOCH_DAY) * i128::from(TimeType::Date.unit()) + (high << 32 | low)
                };
                let kind = TimeType::Timestamp { unit: 1, zone: self.zone.map(str::to_owned) };
                times(self.leaves(reader)?.slots(nanoseconds), kind)
            }
            FloatColumnReader(reader) => self.leaves(reader)?.reals(|&value| value.into()),
            DoubleColumnReader(reader) => match self.leaves(reader)? {
                Leaves { values, is_present } if is_present.is_empty() => Column::Reals(values),
                leaves => leaves.reals(|&value| value),
            },
            ByteArrayColumnReader(reader) => self.read_bytes(reader)?,
            FixedLenByteArrayColumnReader(reader) => self.read_bytes(reader)?,
        };
        Ok(if self.is_vector { Column::vectors(values, self.ends) } else { values })
    }

    fn leaves<D: DataType>(&mut self, reader: &mut ColumnReaderImpl<D>) -> Decoded<Leaves<D::T>> {
        let Self { column, rows, .. } = *self;
        let (mut levels, mut repeats) = (Vec::new(), Vec::new());
        let mut values = Vec::with_capacity(rows);
        if reader.read_records(rows, Some(&mut levels), Some(&mut repeats), &mut values)?.0 != rows
        {
            return Err("a column has too few rows".into());
        }
        let (full, mut is_present) = (column.max_def_level(), Vec::new());
        if column.max_rep_level() > 0 {
            // A level below that of an element stands for a list that is empty or null.
            let repetition = column.self_type().get_basic_info().repetition();
            let element = full - i16::from(repetition == Repetition::OPTIONAL);
            for (slot, &level) in levels.iter().enumerate() {
                is_present.extend((level >= element).then_some(level == full));
                if repeats.get(slot + 1).is_none_or(|&repeat| repeat == 0) {
                    self.ends.push(is_present.len());
                }
            }
        } else if values.len() < rows {
            is_present.extend(levels.iter().map(|&level| level == full));
        }
        Ok(Leaves { values, is_present })
    }

    fn time_type(&self) -> Option<TimeType> {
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

    fn of_integers(&self, leaves: Leaves<i64>, is_unsigned: bool) -> Column {
        let time_type = self.time_type();
        let is_decimal = self.column.converted_type() == ConvertedType::DECIMAL;
        if time_type.is_none() && !is_decimal && !is_unsigned && leaves.is_present.is_empty() {
            return Column::Integers(leaves.values, Vec::new());
        }
        let values =
            leaves.slots(|&value| if is_unsigned { (value as u64).into() } else { value.into() });
        match time_type {
            Some(kind) => times(values, kind),
            None if is_decimal => decimals(values, self.column.type_scale()),
            None => Column::integers(values),
        }
    }

    fn read_bytes<D: DataType>(&mut self, reader: &mut ColumnReaderImpl<D>) -> Decoded<Column> {
        let leaves = self.leaves(reader)?;
        let big_endian = |value: &D::T| {
            let sign = -i128::from(value.as_bytes().first().is_some_and(|byte| byte >> 7 == 1));
            let append = |high: i128, &byte: &u8| Some(high.checked_mul(256)? | i128::from(byte));
            value.as_bytes().iter().try_fold(sign, append)
        };
        let half = |value: &D::T| f16::from_le_bytes([0, 1].map(|at| value.as_bytes()[at])).into();
        Ok(match (self.column.converted_type(), self.column.logical_type_ref()) {
            (_, Some(LogicalType::Float16)) => leaves.reals(half),
            (ConvertedType::DECIMAL, _)
                if leaves.values.iter().all(|v| big_endian(v).is_some()) =>
            {
                let values = leaves.slots(big_endian).map(Option::flatten);
                decimals(values, self.column.type_scale())
            }
            (ConvertedType::DECIMAL | ConvertedType::INTERVAL | ConvertedType::BSON, _) => {
                Column::Other
            }
            (_, logical) => {
                let is_uuid = logical == Some(&LogicalType::Uuid);
                byte_strings(leaves.slots(AsBytes::as_bytes), is_uuid, self.allowance)?
            }
        })
    }
}
