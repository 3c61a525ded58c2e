//! Forges `.rsg` files, whose checks would otherwise end at the checksums.

/// Puts the checksums right again, by the layout in docs/formats.md.
pub fn reseal(bytes: &mut [u8]) {
    let word = |bytes: &[u8], at: usize| {
        u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap()) as usize
    };
    let (entries, end) = if bytes[8] == 1 { (6, 184) } else { (7, 248) };
    for entry in (40..).step_by(24).take(entries) {
        let (start, len) = (word(bytes, entry), word(bytes, entry + 8));
        let padded = start.checked_add(len).and_then(|end| end.checked_next_multiple_of(64));
        if let Some(section) = padded.and_then(|end| bytes.get(start..end)) {
            let checksum = u64::from(crc32fast::hash(section));
            bytes[entry + 16..entry + 24].copy_from_slice(&checksum.to_le_bytes());
        }
    }
    let checksum = u64::from(crc32fast::hash(&bytes[..end]));
    bytes[end..end + 8].copy_from_slice(&checksum.to_le_bytes());
}
