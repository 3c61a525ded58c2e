//! Looks into a zip archive: it may be NumPy's, a workbook, or the wrapping of one file.

use std::io::{self, Cursor, Read};

use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::compression::{Reader, check_expansion, reader_of};
use super::signature::Format;
use crate::messages::choice;
use crate::{Error, Result};

/// What an archive holds.
pub enum Packed {
    /// The archive is a file of this format.
    Whole(Format),
    /// The name of the one file that is meant, and its content.
    Member(String, Reader),
}

pub fn open(bytes: impl AsRef<[u8]> + Send + 'static, member: Option<&str>) -> Result<Packed> {
    let damaged = |cause| {
        Error::invalid(format!("this zip archive is cut short or damaged ({cause}); copy it again"))
    };
    let len = bytes.as_ref().len() as u64;
    let mut zip = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let names = Vec::from_iter(zip.file_names().filter_map(|name| Some(name.ok()?.into_owned())));
    let has = |end: &str| names.iter().any(|name| name.ends_with(end));
    let unpacked = zip.decompressed_size().map_or(0, |size| size.try_into().unwrap_or(u64::MAX));
    let bounded =
        || check_expansion(unpacked, len).map_err(|error| Error::invalid(error.to_string()));
    if has(".npy") && names.iter().all(|name| name.ends_with(".npy") || is_aside(name)) {
        return Ok(Packed::Whole(Format::Npz));
    } else if has("xl/workbook.xml") {
        return bounded().map(|()| Packed::Whole(Format::Excel));
    } else if has("xl/workbook.bin") || has("META-INF/manifest.xml") {
        return Err(Error::invalid(
            "this is an OpenDocument file or a binary workbook, which is not read here; save it as .xlsx or CSV",
        ));
    } else if has("/data.pkl") {
        return Err(Error::invalid(
            "this is a PyTorch pickle, which is not read here; convert a tensor in Python: numpy.save('x.npy', torch.load(FILE).numpy())",
        ));
    }
    let files = Vec::from_iter(names.iter().filter(|name| !is_aside(name)).cloned());
    let name = &files[choice("file", &files, member, &[])?];
    let index =
        zip.index_for_name(name).ok_or(zip::result::ZipError::FileNotFound).map_err(damaged)?;
    let file = zip.by_index_raw(index).map_err(damaged)?;
    let (method, start, size, checksum) =
        (file.compression(), file.data_start(), file.compressed_size(), file.crc32());
    if file.encrypted() || ![CompressionMethod::STORE, CompressionMethod::DEFLATE].contains(&method)
    {
        return Err(Error::invalid(
            "this zip archive is encrypted, or packed by an unusual method; unpack it first",
        ));
    }
    drop(file);
    bounded()?;
    let mut packed = zip.into_inner();
    packed.set_position(start.unwrap_or(0));
    let content: Reader = match method == CompressionMethod::STORE {
        true => Box::new(packed.take(size)),
        false => Box::new(DeflateDecoder::new(packed.take(size)).take(unpacked)),
    };
    let mut content = CrcReader::new(content);
    let checked = reader_of(move |buffer| match content.read(buffer)? {
        0 if !buffer.is_empty() && content.crc().sum() != checksum => {
            Err(io::Error::other("its checksum is wrong"))
        }
        len => Ok(len),
    });
    Ok(Packed::Member(name.clone(), checked))
}

/// Whether a member is a folder, or a file that only goes with the data.
fn is_aside(path: &str) -> bool {
    let name = path.rsplit(['/', '\\']).next().unwrap_or_default().to_lowercase();
    let is_table = [".csv", ".tsv", ".parquet"].iter().any(|end| name.ends_with(end));
    let first_word = name.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default();
    name.is_empty()
        || path.starts_with("__MACOSX")
        || name.starts_with('.')
        || (["readme", "license", "licence", "licenses"].contains(&first_word) && !is_table)
}
