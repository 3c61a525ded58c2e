//! Parquet itself says only that a time is in UTC. Its zone is in an Arrow schema among the metadata.

use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Schema};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{FileMetaData, KeyValue};

use crate::format::arrow::schema_of;

const KEY: &str = "ARROW:schema";

/// The value under a key of a file's metadata.
pub fn value_of<'a>(metadata: &'a FileMetaData, key: &str) -> Option<&'a str> {
    metadata.key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
}

/// The zone of each column that has one, under the column's name.
pub fn read(metadata: &FileMetaData) -> Vec<(String, String)> {
    let message = value_of(metadata, KEY).and_then(|text| BASE64_STANDARD.decode(text).ok());
    let Some(schema) = message.and_then(schema_of) else { return Vec::new() };
    let zone = |field: &arrow_schema::FieldRef| match field.data_type() {
        DataType::Timestamp(_, Some(zone)) => Some((field.name().clone(), zone.to_string())),
        _ => None,
    };
    schema.fields().iter().filter_map(zone).collect()
}

/// The metadata that holds a schema.
pub fn written(schema: &Schema) -> Result<KeyValue> {
    let stream = StreamWriter::try_new(Vec::new(), schema)
        .map_err(|error| ParquetError::External(error.into()))?;
    Ok(KeyValue::new(KEY.into(), BASE64_STANDARD.encode(stream.get_ref())))
}
