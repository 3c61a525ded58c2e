//! The names of nodes. An id is text; integers are only stored more compactly.

use std::borrow::Cow;
use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::section::Section;

/// The id of every node, in node order.
#[derive(Clone)]
pub enum NodeIds {
    /// Node i is named `first + i`.
    Consecutive {
        /// The id of node 0.
        first: u64,
        len: usize,
    },
    /// Plain non-negative integers, and the largest of them.
    Integers(Section<u64>, u64),
    /// UTF-8 names; node i is `bytes[ends[i − 1]..ends[i]]`.
    Text {
        /// Where each name ends.
        ends: Section<u64>,
        /// The names, end to end.
        bytes: Section<u8>,
    },
}

impl NodeIds {
    /// The ids `first..first + len`.
    pub fn consecutive(first: u64, len: usize) -> Self {
        Self::Consecutive { first, len }
    }

    /// The given integers, which differ from each other.
    pub fn integers(ids: Vec<u64>) -> Self {
        if ids.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1])) {
            Self::consecutive(ids.first().copied().unwrap_or(0), ids.len())
        } else {
            let largest = ids.iter().copied().max().unwrap_or(0);
            Self::Integers(ids.into(), largest)
        }
    }

    /// The given names, which differ from each other.
    pub fn text<'a>(names: impl Iterator<Item = Cow<'a, str>>) -> Self {
        let (mut ends, mut bytes) = (Vec::new(), Vec::new());
        for name in names {
            bytes.extend_from_slice(name.as_bytes());
            ends.push(bytes.len() as u64);
        }
        Self::Text { ends: ends.into(), bytes: bytes.into() }
    }

    /// The given names, which differ from each other, as integers if all are.
    pub fn of_names<'a>(names: impl Iterator<Item = Cow<'a, str>> + Clone) -> Self {
        let integers = names.clone().map(|name| plain_integer(&name)).collect::<Option<Vec<_>>>();
        integers.map_or_else(|| Self::text(names), Self::integers)
    }

    pub fn select(&self, nodes: &[u32]) -> Self {
        let integers = nodes.iter().map(|&node| self.integer(node as usize)).collect::<Option<_>>();
        let text = || Self::text(nodes.iter().map(|&node| self.name(node as usize)));
        integers.map_or_else(text, Self::integers)
    }

    /// Whether the ids are integers in ascending order.
    pub fn are_ascending(&self) -> bool {
        match self {
            Self::Consecutive { .. } => true,
            Self::Integers(ids, _) => ids.is_sorted(),
            Self::Text { .. } => false,
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Consecutive { len, .. } => *len,
            Self::Integers(ids, _) => ids.len(),
            Self::Text { ends, .. } => ends.len(),
        }
    }

    /// The largest id, if all ids are integers.
    #[inline]
    pub fn largest(&self) -> Option<u64> {
        match self {
            Self::Integers(_, largest) => Some(*largest),
            _ => self.integer(self.len().checked_sub(1)?),
        }
    }

    /// The memory that the ids take.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Consecutive { .. } => 0,
            Self::Integers(ids, _) => 8 * ids.len(),
            Self::Text { ends, bytes } => 8 * ends.len() + bytes.len(),
        }
    }

    /// A node's id, if all ids are integers.
    #[inline]
    pub fn integer(&self, node: usize) -> Option<u64> {
        match self {
            Self::Consecutive { first, .. } => Some(first + node as u64),
            Self::Integers(ids, _) => Some(ids[node]),
            Self::Text { .. } => None,
        }
    }

    pub fn name(&self, node: usize) -> Cow<'_, str> {
        match self {
            Self::Consecutive { first, .. } => (first + node as u64).to_string().into(),
            Self::Integers(ids, _) => ids[node].to_string().into(),
            Self::Text { ends, bytes } => String::from_utf8_lossy(nth(ends, bytes, node)),
        }
    }
}

fn nth<'a>(ends: &[u64], bytes: &'a [u8], index: usize) -> &'a [u8] {
    let start = index.checked_sub(1).map_or(0, |previous| ends[previous]);
    &bytes[start as usize..ends[index] as usize]
}

/// The value of an id that is written as an integer would print: digits, with no leading zero.
#[inline]
pub fn plain_integer(id: &str) -> Option<u64> {
    match id.as_bytes() {
        [b'0'] | [b'1'..=b'9', ..] => id.parse().ok(),
        _ => None,
    }
}

/// Numbers distinct names in order of first appearance.
#[derive(Default)]
pub struct Interner {
    ends: Vec<u64>,
    bytes: Vec<u8>,
    table: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Interner {
    /// The number of distinct names.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there is no name.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The number of a name that was seen before.
    pub fn find(&self, name: &str) -> Option<u32> {
        let same = |&index: &u32| nth(&self.ends, &self.bytes, index as usize) == name.as_bytes();
        self.table.find(self.hasher.hash_one(name.as_bytes()), same).copied()
    }

    /// The number of a name; a new name gets the next one.
    pub fn intern(&mut self, name: &str) -> u32 {
        self.find(name).unwrap_or_else(|| {
            self.append(name);
            self.len() as u32 - 1
        })
    }

    /// Gives a name the next number, without looking for it first.
    pub fn append(&mut self, name: &str) {
        let Self { ends, bytes, table, hasher } = self;
        let index = ends.len() as u32;
        bytes.extend_from_slice(name.as_bytes());
        ends.push(bytes.len() as u64);
        let hash = |&index: &u32| hasher.hash_one(nth(ends, bytes, index as usize));
        table.insert_unique(hash(&index), index, hash);
    }

    pub fn name(&self, index: usize) -> Cow<'_, str> {
        String::from_utf8_lossy(nth(&self.ends, &self.bytes, index))
    }

    /// All names, in the order of their numbers.
    pub fn names(&self) -> impl Iterator<Item = Cow<'_, str>> + Clone {
        (0..self.len()).map(|index| self.name(index))
    }

    /// The memory that the names and their table take.
    pub fn bytes(&self) -> usize {
        self.bytes.capacity() + 8 * self.ends.capacity() + 6 * self.table.capacity()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_canonical_digits_are_integers() {
        assert_eq!(plain_integer("0"), Some(0));
        assert_eq!(plain_integer("18446744073709551615"), Some(u64::MAX));
        for text in ["007", "+7", "-7", "7.0", "", "18446744073709551616", "NA"] {
            assert_eq!(plain_integer(text), None, "{text}");
        }
    }
}
