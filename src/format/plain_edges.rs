//! The fast path for edge lists: lines of two small integers and perhaps a weight, parsed in
//! parallel. It stops at the first line of any other shape, and leaves that to the table reader.

use super::table::Separator;
use crate::graph::build::Chunk;
use crate::graph::import::numbering::FIRST_INTERNED;
use crate::kernel::parallel;

const PIECE_BYTES: usize = 2 << 20;

/// The lines that the fast path takes.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// What stands between fields.
    pub separator: Separator,
    /// Whether a weight follows the two ids.
    pub weighted: bool,
}

/// The edges at the start of `block`, one a line, and the bytes that they take.
pub fn parse(block: &[u8], shape: Shape) -> (Vec<Chunk>, usize) {
    let mut pieces = Vec::new();
    let mut rest = block;
    while !rest.is_empty() {
        let end = rest.get(PIECE_BYTES..).and_then(|tail| memchr::memchr(b'\n', tail));
        pieces.extend(rest.split_off(..end.map_or(rest.len(), |end| PIECE_BYTES + end + 1)));
    }
    let parsed: Vec<_> = parallel::map(pieces.iter(), |_, piece| parse_piece(piece, shape));
    let (mut chunks, mut bytes) = (Vec::new(), 0);
    for ((chunk, taken), piece) in parsed.into_iter().zip(pieces) {
        chunks.extend((taken > 0).then_some(chunk));
        bytes += taken;
        if taken < piece.len() {
            break;
        }
    }
    (chunks, bytes)
}

fn parse_piece(piece: &[u8], shape: Shape) -> (Chunk, usize) {
    let (mut chunk, mut rest) = (Chunk::default(), piece);
    let lines = memchr::memchr_iter(b'\n', piece).count();
    if shape.weighted {
        chunk.ends.reserve_exact(lines);
        while let Some((from, to, weight, after)) = parse_line(rest, shape) {
            chunk.push(from, to, weight);
            rest = after;
        }
    } else {
        // Without weights or calls, all of the loop's state fits in registers.
        let mut ends = Vec::with_capacity(lines);
        ends.extend((0..lines).map_while(|_| {
            let (from, to, _, after) = parse_line(rest, Shape { weighted: false, ..shape })?;
            rest = after;
            Some([from, to])
        }));
        chunk.ends = ends;
    }
    (chunk, piece.len() - rest.len())
}

#[inline(always)]
fn parse_line(line: &[u8], shape: Shape) -> Option<(u32, u32, f64, &[u8])> {
    let (from, rest) = integer(line)?;
    let (to, mut rest) = integer(skip_separator(rest, shape.separator)?)?;
    let mut weight = 1.0;
    if shape.weighted {
        rest = skip_separator(rest, shape.separator)?;
        let field = rest.split_off(..rest.iter().position(|&byte| byte <= b' ')?)?;
        weight = fast_float2::parse(field).ok().filter(|w: &f64| *w >= 0.0 && w.is_finite())?;
    }
    match rest {
        [b'\n', after @ ..] | [b'\r' | b' ', b'\n', after @ ..] => Some((from, to, weight, after)),
        _ => None,
    }
}

#[inline(always)]
fn skip_separator(text: &[u8], separator: Separator) -> Option<&[u8]> {
    match separator {
        Separator::Byte(separator) => text.strip_prefix(&[separator]),
        Separator::Spaces => {
            let gap = text.iter().position(|&byte| byte != b' ' && byte != b'\t')?;
            (gap > 0).then(|| &text[gap..])
        }
    }
}

/// A plain integer that is its own token, and the text after it.
#[inline(always)]
fn integer(text: &[u8]) -> Option<(u32, &[u8])> {
    let (mut value, mut len) = text.first_chunk().map_or((0, 0), leading_digits);
    if len % 8 == 0 {
        while let Some(digit) = text.get(len).filter(|byte| byte.is_ascii_digit() && len < 11) {
            value = value * 10 + u64::from(digit - b'0');
            len += 1;
        }
    }
    let is_plain = len == 1 || (len > 1 && text[0] != b'0');
    (is_plain && value < u64::from(FIRST_INTERNED)).then(|| (value as u32, &text[len..]))
}

/// The value and number of the digits that eight bytes start with, without a branch for each.
#[inline(always)]
fn leading_digits(bytes: &[u8; 8]) -> (u64, usize) {
    const ONES: u64 = 0x0101_0101_0101_0101;
    let word = u64::from_le_bytes(*bytes) ^ (0x30 * ONES);
    // A digit is now below 10, so only other bytes reach the top bit when 118 is added.
    let others = (((word & (0x7f * ONES)) + 118 * ONES) | word) & (0x80 * ONES);
    let len = others.trailing_zeros() / 8;
    let digits = word.checked_shl(64 - 8 * len).unwrap_or(0);
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    ((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff, len as usize)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::graph::ids::plain_integer;

    proptest! {
        #![proptest_config(crate::format::seeded(2000))]
        #[test]
        fn integers_are_read_as_the_plain_parser_reads_them(digits in "[0-9]{0,13}", tail in "([ ,\t\n/:é][0-9a ]{0,9})?") {
            let text = format!("{digits}{tail}");
            let expected = plain_integer(&digits).filter(|&value| value < u64::from(FIRST_INTERNED));
            prop_assert_eq!(integer(text.as_bytes()), expected.map(|value| (value as u32, tail.as_bytes())));
        }
    }
}
