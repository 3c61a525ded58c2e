//! Arrow's file and stream formats. Feather is the first.
//!
//! The messages are walked here, so that no size is allocated on a header's word alone.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::{ArrowNativeType, Buffer};
use arrow_ipc::reader::{read_dictionary, read_record_batch};
use arrow_ipc::{Message, convert, root_as_footer, root_as_message};
use arrow_schema::{DataType, Field, SchemaRef, TimeUnit};
use half::f16;

use super::input::compression::Allowance;
use super::input::guard::{Decoded, guarded};
use super::input::signature::ARROW_MAGIC;
use super::input::source::Source;
use super::time::SECOND;
use super::typed::column::Column;
use super::typed::part::{Batch, Part};
use super::typed::spelling::{byte_strings, decimals, times, times_of_day};
use crate::Result;
use crate::graph::origin::TimeType;

const CUT_SHORT: &str = "it ends too early";

struct Messages {
    bytes: Buffer,
    schema: SchemaRef,
    /// Where the messages that are still to come start.
    starts: std::vec::IntoIter<usize>,
    dictionaries: HashMap<i64, ArrayRef>,
    /// The columns of the current message that were wanted, by their places.
    arrays: HashMap<usize, ArrayRef>,
    /// The rows of that message that are still to come.
    rows: Range<usize>,
}

pub fn open(source: Source) -> Result<Part> {
    let file = source.into_packed()?;
    let bytes = Buffer::from(bytes::Bytes::from_owner(file.clone()));
    let (schema, starts) = file.decode(|| contents(&bytes))?;
    let rows = file.decode(|| count_rows(&bytes, &starts))?;
    let names = schema.fields().iter().map(|field| field.name().clone()).collect();
    let pandas = schema.metadata().get("pandas").cloned();
    let (dictionaries, arrays) = Default::default();
    let mut messages =
        Messages { bytes, schema, starts: starts.into_iter(), dictionaries, arrays, rows: 0..0 };
    let batches =
        move |most, places: &[usize]| file.decode(|| messages.next(most, places, &file.allowance));
    Ok(Part::new(names, pandas.as_deref(), rows, Box::new(batches)))
}

fn count_rows(bytes: &Buffer, starts: &[usize]) -> Decoded<u64> {
    starts.iter().try_fold(0_u64, |rows, &start| {
        let batch =
            message_at(bytes, start)?.and_then(|message| message.header.header_as_record_batch());
        Ok(rows.saturating_add(batch.map_or(0, |batch| batch.length() as u64)))
    })
}

/// The schema in a single message, as Parquet files keep it.
#[cfg(feature = "parquet")]
pub fn schema_of(message: Vec<u8>) -> Option<SchemaRef> {
    guarded(|| contents(&Buffer::from_vec(message))).ok().map(|(schema, _)| schema)
}

fn length_at(bytes: &[u8], at: usize) -> Decoded<usize> {
    Ok(u32::from_le_bytes(*bytes.get(at..).and_then(<[u8]>::first_chunk).ok_or(CUT_SHORT)?)
        as usize)
}

/// The schema, and the start of every message after it.
fn contents(bytes: &Buffer) -> Decoded<(SchemaRef, Vec<usize>)> {
    let (schema, starts) = if bytes.starts_with(ARROW_MAGIC) {
        let rest = bytes.strip_suffix(&ARROW_MAGIC[..6]).ok_or(CUT_SHORT)?;
        let end = rest.len().checked_sub(4).ok_or(CUT_SHORT)?;
        let start = end.checked_sub(length_at(rest, end)?).ok_or(CUT_SHORT)?;
        let footer = root_as_footer(&rest[start..end]).map_err(|_| "its footer is inconsistent")?;
        let blocks =
            [footer.dictionaries(), footer.recordBatches()].into_iter().flatten().flatten();
        (footer.schema(), blocks.map(|block| block.offset() as usize).collect())
    } else {
        let (first, mut starts) = (message_at(bytes, 0)?.ok_or(CUT_SHORT)?, Vec::new());
        let mut start = first.end;
        while let Some(next) = message_at(bytes, start)? {
            starts.push(std::mem::replace(&mut start, next.end));
        }
        (first.header.header_as_schema(), starts)
    };
    let schema = schema.filter(|schema| schema.endianness().equals_to_target_endianness());
    let schema = convert::try_fb_to_schema(schema.ok_or("it has no little-endian schema")?)?;
    Ok((Arc::new(schema), starts))
}

struct Framed<'a> {
    header: Message<'a>,
    body: Buffer,
    end: usize,
}

/// None at the end of a stream.
fn message_at(bytes: &Buffer, mut start: usize) -> Decoded<Option<Framed<'_>>> {
    if start == bytes.len() {
        return Ok(None);
    } else if length_at(bytes, start)? == u32::MAX as usize {
        start += 4;
    }
    let body = start + 4 + length_at(bytes, start)?;
    if body == start + 4 {
        return Ok(None);
    }
    let header = root_as_message(bytes.get(start + 4..body).ok_or(CUT_SHORT)?)
        .map_err(|_| "a message is inconsistent")?;
    let len = usize::try_from(header.bodyLength())
        .ok()
        .filter(|&len| len <= bytes.len() - body)
        .ok_or(CUT_SHORT)?;
    Ok(Some(Framed { header, body: bytes.slice_with_length(body, len), end: body + len }))
}

impl Messages {
    /// Up to so many further rows of some columns, or none at the end.
    fn next(&mut self, most: usize, places: &[usize], room: &Allowance) -> Decoded<Option<Batch>> {
        let Self { bytes, schema, starts, dictionaries, arrays, rows } = self;
        while rows.start == rows.end {
            let Some(start) = starts.next() else { return Ok(None) };
            let Framed { header, body, .. } = message_at(bytes, start)?.ok_or(CUT_SHORT)?;
            let (words, version) = (header.header_as_dictionary_batch(), &header.version());
            let batch = header.header_as_record_batch().or(words.and_then(|words| words.data()));
            let batch = batch.ok_or("a message holds no rows")?;
            check_sizes(batch, &body, room)?;
            if let Some(words) = words {
                read_dictionary(&body, words, schema, dictionaries, version)?;
                continue;
            }
            let schema = schema.clone();
            let read =
                read_record_batch(&body, batch, schema, dictionaries, Some(places), version)?;
            *arrays = places.iter().copied().zip(read.columns().iter().cloned()).collect();
            *rows = 0..read.num_rows();
        }
        let count = most.min(rows.len());
        let convert = |place: &usize| {
            column(&arrays[place].slice(rows.start, count), is_uuid(schema.field(*place)), room)
        };
        let columns = places.iter().map(convert).collect::<Result<_, _>>()?;
        rows.start += count;
        Ok(Some(Batch { rows: count, columns }))
    }
}

/// A compressed buffer starts with its full size, or −1 if it is stored as it is.
fn check_sizes(
    batch: arrow_ipc::RecordBatch<'_>,
    body: &[u8],
    allowance: &Allowance,
) -> Decoded<()> {
    let buffers = batch.buffers().filter(|_| batch.compression().is_some()).into_iter().flatten();
    let size = |buffer: &arrow_ipc::Buffer| {
        Some(i64::from_le_bytes(*body.get(buffer.offset() as usize..)?.first_chunk()?))
    };
    let sizes = buffers.filter(|buffer| buffer.length() > 0).filter_map(size);
    let longest = batch.nodes().into_iter().flatten().map(|node| node.length()).max();
    let sizes = sizes.chain([longest.unwrap_or(0).max(batch.length())]);
    let total = sizes.map(|size| size.max(0) as u64).fold(0, u64::saturating_add);
    Ok(allowance.take(total)?)
}

/// The values of an array that the caller holds.
pub fn column_in_memory(array: &dyn Array, field: &Field) -> Column {
    column(array, is_uuid(field), &Allowance::UNLIMITED).expect("nothing is refused")
}

fn is_uuid(field: &Field) -> bool {
    field.extension_type_name() == Some("arrow.uuid")
}

/// The values of an array. Its text counts against the allowance.
pub fn column(array: &dyn Array, is_uuid: bool, allowance: &Allowance) -> std::io::Result<Column> {
    let rows = || (0..array.len()).map(Some).collect();
    copied(array).map_or_else(|| gather(array, rows(), is_uuid, allowance), Ok)
}

/// The usual kinds of numbers, if none is null.
fn copied(array: &dyn Array) -> Option<Column> {
    fn widened<T: ArrowNativeType + Into<W>, W>(array: &dyn Array) -> Vec<W> {
        array.to_data().buffer::<T>(0)[..array.len()].iter().map(|&value| value.into()).collect()
    }
    Some(match array.data_type() {
        _ if array.null_count() > 0 => return None,
        DataType::Int32 => Column::Integers(widened::<i32, _>(array), Vec::new()),
        DataType::Int64 => Column::Integers(widened::<i64, _>(array), Vec::new()),
        DataType::Float32 => Column::Reals(widened::<f32, _>(array)),
        DataType::Float64 => Column::Reals(widened::<f64, _>(array)),
        _ => return None,
    })
}

/// The values of an array at these rows. None is a null.
fn gather(
    array: &dyn Array,
    rows: Vec<Option<usize>>,
    is_uuid: bool,
    allowance: &Allowance,
) -> std::io::Result<Column> {
    use DataType::*;
    let nulls = array.nulls();
    let is_valid = |&row: &usize| nulls.is_none_or(|nulls| nulls.is_valid(row));
    let rows = &Vec::from_iter(rows.into_iter().map(|row| row.filter(is_valid)));
    let reals = |values: Vec<Option<f64>>| {
        Column::Reals(values.into_iter().map(|value| value.unwrap_or(f64::NAN)).collect())
    };
    let lists = |elements: &ArrayRef, span: &dyn Fn(usize) -> Range<usize>| {
        let first = rows.iter().flatten().min().map_or(0, |&row| span(row).start);
        let end = rows.iter().flatten().max().map_or(0, |&row| span(row).end);
        let shifted = |span: Range<usize>| span.start - first..span.end - first;
        let spans = rows.iter().map(|row| row.map(span).map_or(0..0, shifted)).collect();
        let elements = column(&elements.slice(first, end - first), false, allowance);
        elements.map(|elements| Column::vectors(elements, spans))
    };
    let nanoseconds = |unit: &TimeUnit| match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => SECOND / 1000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    };
    let strings = |bytes: Vec<Option<&[u8]>>| byte_strings(bytes.into_iter(), is_uuid, allowance);
    let kind = array.data_type();
    Ok(match kind {
        Null => reals(vec![None; rows.len()]),
        Boolean => {
            Column::integers(at(rows, |row| array.as_boolean().value(row).into()).into_iter())
        }
        _ if kind.is_integer() || matches!(kind, Duration(_)) => {
            Column::integers(integers(array, rows))
        }
        Float16 => reals(natives::<f16, _>(array, rows, f64::from)),
        Float32 => reals(natives::<f32, _>(array, rows, f64::from)),
        Float64 => reals(natives::<f64, _>(array, rows, f64::from)),
        Date32 => times(integers(array, rows), TimeType::Date),
        Date64 => {
            let day = |milliseconds: i128| milliseconds.div_euclid(86_400_000);
            times(integers(array, rows).map(|value| value.map(day)), TimeType::Date)
        }
        Timestamp(unit, zone) => {
            let zone = zone.as_deref().map(str::to_owned);
            times(integers(array, rows), TimeType::Timestamp { unit: nanoseconds(unit), zone })
        }
        Time32(unit) | Time64(unit) => times_of_day(integers(array, rows), nanoseconds(unit)),
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) => {
            decimals(integers(array, rows), (*scale).into())
        }
        Decimal256(_, scale) => match natives(array, rows, arrow_buffer::i256::to_i128) {
            values if values.contains(&Some(None)) => Column::Other,
            values => decimals(values.into_iter().map(Option::flatten), (*scale).into()),
        },
        Utf8 => strings(at(rows, |row| array.as_string::<i32>().value(row).as_bytes()))?,
        LargeUtf8 => strings(at(rows, |row| array.as_string::<i64>().value(row).as_bytes()))?,
        Utf8View => strings(at(rows, |row| array.as_string_view().value(row).as_bytes()))?,
        Binary => strings(at(rows, |row| array.as_binary::<i32>().value(row)))?,
        LargeBinary => strings(at(rows, |row| array.as_binary::<i64>().value(row)))?,
        BinaryView => strings(at(rows, |row| array.as_binary_view().value(row)))?,
        FixedSizeBinary(_) => strings(at(rows, |row| array.as_fixed_size_binary().value(row)))?,
        Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let keys = integers(dictionary.keys(), rows).map(|key| Some(key? as usize));
            gather(dictionary.values(), keys.collect(), is_uuid, allowance)?
        }
        List(_) => {
            let (list, ends) = (array.as_list::<i32>(), array.as_list::<i32>().value_offsets());
            lists(list.values(), &|row| ends[row] as usize..ends[row + 1] as usize)?
        }
        LargeList(_) => {
            let (list, ends) = (array.as_list::<i64>(), array.as_list::<i64>().value_offsets());
            lists(list.values(), &|row| ends[row] as usize..ends[row + 1] as usize)?
        }
        &FixedSizeList(_, len) => lists(array.as_fixed_size_list().values(), &|row| {
            row * len as usize..(row + 1) * len as usize
        })?,
        _ => Column::Other,
    })
}

fn at<R>(rows: &[Option<usize>], value: impl Fn(usize) -> R) -> Vec<Option<R>> {
    rows.iter().map(|row| row.map(&value)).collect()
}

/// Of an array of fixed width, whatever its logical type.
fn natives<T: ArrowNativeType, R>(
    array: &dyn Array,
    rows: &[Option<usize>],
    convert: impl Fn(T) -> R,
) -> Vec<Option<R>> {
    let data = array.to_data();
    let values = data.buffer::<T>(0);
    at(rows, |row| convert(values[row]))
}

fn integers(array: &dyn Array, rows: &[Option<usize>]) -> std::vec::IntoIter<Option<i128>> {
    let kind = array.data_type();
    let values = match (kind.primitive_width(), kind.is_unsigned_integer()) {
        (Some(1), false) => natives::<i8, _>(array, rows, i128::from),
        (Some(1), true) => natives::<u8, _>(array, rows, i128::from),
        (Some(2), false) => natives::<i16, _>(array, rows, i128::from),
        (Some(2), true) => natives::<u16, _>(array, rows, i128::from),
        (Some(4), false) => natives::<i32, _>(array, rows, i128::from),
        (Some(4), true) => natives::<u32, _>(array, rows, i128::from),
        (Some(8), false) => natives::<i64, _>(array, rows, i128::from),
        (Some(8), true) => natives::<u64, _>(array, rows, i128::from),
        _ => natives::<i128, _>(array, rows, i128::from),
    };
    values.into_iter()
}
