//! Chooses the Arrow types as which the columns of a Parquet file are read.

use arrow_schema::{DataType, Schema, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type;
use parquet::file::metadata::FileMetaData;

use crate::format::arrow::schema_of;
use crate::format::input::guard::Decoded;

/// The footer of a file with the types to read, and the leaf of its schema that holds each column. Only a
/// column of single values or of vectors has one.
///
/// A zone is kept only in an Arrow schema among the metadata. The library would drop it wherever the
/// writer has changed the unit, as pyarrow does with seconds.
pub fn load(file: &bytes::Bytes) -> Decoded<(ArrowReaderMetadata, Vec<Option<usize>>)> {
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let plain = ArrowReaderMetadata::load(file, options.clone())?;
    let stored = value_of(plain.metadata().file_metadata(), ARROW_SCHEMA_META_KEY)
        .and_then(|text| schema_of(BASE64_STANDARD.decode(text).ok()?));
    let zone_of = |name: &str| match stored.as_ref()?.fields().find(name)?.1.data_type() {
        DataType::Timestamp(_, zone) => zone.clone(),
        _ => None,
    };
    let schema = plain.parquet_schema();
    let mut first_leaves = Vec::from_iter(0..schema.num_columns());
    first_leaves.dedup_by_key(|leaf| schema.get_column_root_idx(*leaf));
    let (mut fields, mut leaves) = (Vec::new(), Vec::new());
    for (field, leaf) in plain.schema().fields().iter().zip(first_leaves) {
        let kind = match field.data_type() {
            // Views share the text of a dictionary, so it can be counted before it is copied.
            DataType::Utf8 => DataType::Utf8View,
            DataType::Binary => DataType::BinaryView,
            // Spark's times go beyond the years that nanoseconds can count.
            DataType::Timestamp(..) if schema.column(leaf).physical_type() == Type::INT96 => {
                DataType::Timestamp(TimeUnit::Microsecond, zone_of(field.name()))
            }
            DataType::Timestamp(unit, Some(utc)) => {
                DataType::Timestamp(*unit, zone_of(field.name()).or(Some(utc.clone())))
            }
            kind => kind.clone(),
        };
        leaves.push(is_flat_or_vector(&kind).then_some(leaf));
        fields.push(field.as_ref().clone().with_data_type(kind));
    }
    let options = options.with_schema(Schema::new(fields).into());
    Ok((ArrowReaderMetadata::try_new(plain.metadata().clone(), options)?, leaves))
}

/// The value under a key of a file's metadata.
pub fn value_of<'a>(metadata: &'a FileMetaData, key: &str) -> Option<&'a str> {
    metadata.key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
}

/// Whether a column has one value in each row, or one list of numbers.
fn is_flat_or_vector(kind: &DataType) -> bool {
    let DataType::List(element) = kind else { return !kind.is_nested() };
    element.data_type().is_numeric() || *element.data_type() == DataType::Boolean
}
