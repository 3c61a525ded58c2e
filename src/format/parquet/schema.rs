//! Chooses the Arrow types as which the columns of a Parquet file are read.

use arrow_schema::{DataType, FieldRef, Fields, Schema, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::SchemaDescriptor;

use crate::format::arrow::schema_of;
use crate::format::input::guard::Decoded;

/// The bytes of the widest decimal.
const WIDEST_NUMBER: i32 = 32;

/// The footer of a file, with the types to read.
///
/// A zone is kept only in an Arrow schema among the metadata. The library would drop it wherever the
/// writer has changed the unit, as pyarrow does with seconds.
pub fn load(file: &bytes::Bytes) -> Decoded<ArrowReaderMetadata> {
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let plain = ArrowReaderMetadata::load(file, options.clone())?;
    let stored = value_of(plain.metadata().file_metadata(), ARROW_SCHEMA_META_KEY)
        .and_then(|text| schema_of(BASE64_STANDARD.decode(text).ok()?));
    let mut zoned = stored.map_or(Vec::new(), |schema| schema.fields().to_vec());
    zoned.retain(|field| matches!(field.data_type(), DataType::Timestamp(_, Some(_))));
    let mut leaves = plain.parquet_schema().columns().iter();
    let mut choose = |kind: &DataType| {
        let leaf = leaves.next().expect("both schemas have the same leaves");
        let stored = zoned.iter().find(|field| field.name() == leaf.name());
        let zone = stored.and_then(|field| match field.data_type() {
            DataType::Timestamp(_, zone) => zone.clone(),
            _ => None,
        });
        match kind {
            // Views share the text of a dictionary, so it can be counted before it is copied.
            DataType::Utf8 => DataType::Utf8View,
            DataType::Binary => DataType::BinaryView,
            // Spark's times go beyond the years that nanoseconds can count.
            _ if leaf.physical_type() == parquet::basic::Type::INT96 => {
                DataType::Timestamp(TimeUnit::Microsecond, zone)
            }
            DataType::Timestamp(unit, Some(_)) if zone.is_some() => {
                DataType::Timestamp(*unit, zone)
            }
            _ => kind.clone(),
        }
    };
    let fields = plain.schema().fields().iter().map(|field| retyped(field, &mut choose));
    let schema = Schema::new(Fields::from_iter(fields));
    Ok(ArrowReaderMetadata::try_new(plain.metadata().clone(), options.with_schema(schema.into()))?)
}

/// A field whose leaves have the types that `choose` gives them in turn.
fn retyped(field: &FieldRef, choose: &mut impl FnMut(&DataType) -> DataType) -> FieldRef {
    let kind = match field.data_type() {
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|field| retyped(field, choose)).collect())
        }
        DataType::List(element) => DataType::List(retyped(element, choose)),
        DataType::Map(entry, is_sorted) => DataType::Map(retyped(entry, choose), *is_sorted),
        leaf => choose(leaf),
    };
    field.as_ref().clone().with_data_type(kind).into()
}

/// The value under a key of a file's metadata.
pub fn value_of<'a>(metadata: &'a FileMetaData, key: &str) -> Option<&'a str> {
    metadata.key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
}

/// Whether a leaf has one value in each row, or one list that may be of numbers.
pub fn is_flat_or_vector(schema: &SchemaDescriptor, place: usize) -> bool {
    // A map or a list of records has several leaves, which belong together.
    let root = |leaf| (leaf < schema.num_columns()).then(|| schema.get_column_root_idx(leaf));
    let is_alone = root(place + 1) != root(place) && root(place.wrapping_sub(1)) != root(place);
    let leaf = schema.column(place);
    leaf.max_rep_level() == 0
        || (leaf.max_rep_level() == 1 && is_alone && leaf.type_length() <= WIDEST_NUMBER)
}
