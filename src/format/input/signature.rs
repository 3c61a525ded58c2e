//! Tells a file's format from its first bytes.

/// The first bytes of every `.npy` file.
pub const NPY_MAGIC: &[u8] = b"\x93NUMPY";
pub const ARROW_MAGIC: &[u8] = b"ARROW1\0\0";
/// Office's compound files, which hold `.xls` workbooks.
pub const COMPOUND_MAGIC: &[u8] = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1";

/// What an input is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// A graph file of ours.
    Rsg,
    /// A NumPy array.
    Npy,
    /// A zip archive of arrays.
    Npz,
    /// A Parquet table, or a folder of its parts.
    Parquet,
    /// An Arrow file or stream, which is also Feather's version 2.
    Arrow,
    /// An Excel workbook.
    Excel,
    /// A table in memory.
    Columns,
    /// A Matrix Market file.
    MatrixMarket,
    /// Anything else.
    Text,
}

impl Format {
    /// A zip archive counts as `Npz` until it has been looked into.
    pub fn of(head: &[u8], extension: &str) -> Self {
        match head {
            _ if head.starts_with(&crate::graph::file::MAGIC) => Self::Rsg,
            _ if head.starts_with(NPY_MAGIC) => Self::Npy,
            [b'P', b'K', 3, 4, ..] => Self::Npz,
            [b'P', b'A', b'R', b'1', ..] if head.contains(&0) || head.contains(&0x15) => {
                Self::Parquet
            }
            _ if head.starts_with(ARROW_MAGIC) => Self::Arrow,
            [0xff, 0xff, 0xff, 0xff, _, _, _, 0, ..] => Self::Arrow,
            _ if head.starts_with(COMPOUND_MAGIC) => Self::Excel,
            _ if has_matrix_market_banner(head) => Self::MatrixMarket,
            // A damaged file of these kinds should be reported as that, not read as text.
            _ if extension == "rsg" => Self::Rsg,
            _ if extension == "npy" => Self::Npy,
            _ => Self::Text,
        }
    }
}

/// The ASCII characters of a text, which are the same in every encoding that is read.
pub fn ascii(head: &[u8]) -> String {
    head.iter()
        .filter(|&&byte| byte != 0 && byte.is_ascii())
        .map(|&byte| char::from(byte))
        .collect()
}

/// Some writers indent the banner, or give it a single `%`.
fn has_matrix_market_banner(head: &[u8]) -> bool {
    let text = ascii(&head[..head.len().min(200)]).to_ascii_lowercase();
    text.trim_start()
        .strip_prefix('%')
        .is_some_and(|rest| rest.trim_start_matches('%').starts_with("matrixmarket"))
}
