//! From the ids in an edge list to node numbers.
//!
//! While a file is read, each id gets a token: a small integer stands for itself, so that parsers
//! need not share a table, and any other id is interned. The numbers follow at the end: in
//! numeric order if every id is a plain integer, otherwise in order of first appearance. Under
//! [`NodeOrder::File`], integers are in the file's order too.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hashbrown::HashMap;

use crate::Result;
use crate::graph::build::Chunk;
use crate::graph::check_node_count;
use crate::graph::ids::{Interner, NodeIds, plain_integer};
use crate::graph::origin::{OrderKnown, Origin};
use crate::kernel::parallel;
use crate::system::memory::{self, BASE_BYTES};

/// Tokens from here on are interned ids.
pub const FIRST_INTERNED: u32 = 1 << 31;
const UNSEEN: u32 = u32::MAX;

/// The order of the nodes, and so that of the rows of an array.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum NodeOrder {
    /// As the file lists the nodes if it does, and otherwise as for `ids`
    #[default]
    Auto,
    /// Integer ids ascending, and any others as they first appear
    Ids,
    /// As the file lists the nodes; in an edge list, as they first appear
    File,
}

impl NodeOrder {
    /// How a user knows the order of these ids. `is_listed` says that their file lists every node.
    pub(crate) fn known(self, ids: &NodeIds, is_listed: bool) -> OrderKnown {
        let are_sorted = || (1..ids.len()).all(|node| ids.name(node - 1) < ids.name(node));
        let is_evident = || is_listed || ids.largest().is_some() || are_sorted();
        match self {
            Self::Auto if is_evident() => OrderKnown::Evident,
            Self::Auto => OrderKnown::Not,
            _ => OrderKnown::Stated,
        }
    }
}

/// The nodes of a format that lists them apart from the edges.
pub struct Declared {
    /// Their ids, as they first appear.
    pub ids: NodeIds,
    /// Positions among the ids, in the order of the file's own list. Empty if that is their order.
    pub listed: Vec<u32>,
    /// The position of each token among the ids. Empty if a token is that position.
    pub of_token: Vec<u32>,
    /// A second name for each id.
    pub labels: Option<NodeIds>,
    /// Whether the file lists every node, so that it has an order of its own.
    pub is_complete: bool,
}

impl From<NodeIds> for Declared {
    fn from(ids: NodeIds) -> Self {
        Self { ids, listed: Vec::new(), of_token: Vec::new(), labels: None, is_complete: true }
    }
}

/// The token of an id, which is interned unless it stands for itself.
#[inline]
pub fn token(id: &str, interned: &mut Interner) -> Result<u32> {
    match plain_integer(id) {
        Some(small) if small < u64::from(FIRST_INTERNED) => Ok(small as u32),
        _ => {
            let index = interned.intern(id);
            check_node_count(index as usize + 1).map(|()| FIRST_INTERNED + index)
        }
    }
}

/// Calls its argument on all chunks of edges, some at a time and in their order.
pub type Scan<'a> = &'a mut dyn FnMut(&mut dyn FnMut(&mut Vec<Chunk>) -> Result<()>) -> Result<()>;

/// The node number of every token.
pub enum Numbering {
    /// Tokens less this offset.
    Shifted(u32),
    /// The number of each token.
    Permuted(Vec<u32>),
    /// For each 64 tokens, a bit for those that occur and the number of nodes before them.
    Ranked(Vec<(u64, u32)>),
    /// For tokens that are few beside their range, or interned.
    Listed {
        /// The numbers of the small integers.
        small: HashMap<u32, u32>,
        /// The numbers of the interned ids.
        interned: Vec<u32>,
    },
}

impl Numbering {
    /// Numbers the nodes that a file has declared.
    pub fn of_declared(declared: Declared, order: NodeOrder) -> (Self, NodeIds, Origin) {
        let Declared { ids, mut listed, of_token, labels, is_complete } = declared;
        if ids.are_ascending() && listed.is_empty() && of_token.is_empty() && labels.is_none() {
            return (Self::Shifted(0), ids, Origin::default());
        }
        let mut positions = Vec::from_iter(0..ids.len() as u32);
        if listed.is_empty() {
            listed.clone_from(&positions);
        }
        if order == NodeOrder::File || (order == NodeOrder::Auto && is_complete) {
            positions.clone_from(&listed);
        } else {
            positions.sort_by_key(|&position| ids.integer(position as usize));
        }
        let mut numbers = vec![0; ids.len()];
        (0..).zip(&positions).for_each(|(number, &position)| numbers[position as usize] = number);
        let numbered = |all: &[u32]| Vec::from_iter(all.iter().map(|&old| numbers[old as usize]));
        let origin = Origin {
            listed: Some(numbered(&listed)).filter(|nodes| !nodes.is_sorted()),
            labels: labels.map(|labels| labels.select(&positions)),
            ..Origin::default()
        };
        let numbers = if of_token.is_empty() { numbers } else { numbered(&of_token) };
        (Self::Permuted(numbers), ids.select(&positions), origin)
    }

    /// Numbers small integers up to `largest` in ascending order.
    pub fn by_bitmap(scan: Scan<'_>, largest: u32) -> Result<(Self, NodeIds)> {
        let words: Vec<_> = (0..=largest / 64).map(|_| AtomicU64::new(0)).collect();
        scan(&mut |chunks| {
            parallel::map(chunks.iter(), |_, chunk| {
                let words = &words[..];
                for &token in chunk.ends.as_flattened() {
                    let (word, bit) = (&words[token as usize / 64], 1 << (token % 64));
                    if word.load(Relaxed) & bit == 0 {
                        word.fetch_or(bit, Relaxed);
                    }
                }
            });
            Ok(())
        })?;
        let mut nodes = 0;
        let rank = |word: AtomicU64| {
            let (word, before) = (word.into_inner(), nodes);
            nodes += word.count_ones();
            (word, before)
        };
        let ranks: Vec<_> = words.into_iter().map(rank).collect();
        let occurs = |&token: &u32| ranks[token as usize / 64].0 >> (token % 64) & 1 == 1;
        let first = (0..=largest).find(occurs).unwrap_or(0);
        if largest - first + 1 == nodes {
            return Ok((Self::Shifted(first), NodeIds::consecutive(first.into(), nodes as usize)));
        }
        let ids = NodeIds::integers((first..=largest).filter(occurs).map(u64::from).collect());
        Ok((Self::Ranked(ranks), ids))
    }

    /// Numbers any ids as they first appear, or in ascending order if it `sorts` and all are integers.
    pub fn by_table(
        scan: Scan<'_>,
        names: Interner,
        sorts: bool,
        limit: u64,
    ) -> Result<(Self, NodeIds)> {
        let (mut small, mut interned) = (HashMap::new(), vec![UNSEEN; names.len()]);
        let mut order = Vec::new();
        scan(&mut |chunks| {
            for &token in chunks.iter().flat_map(|chunk| chunk.ends.as_flattened()) {
                let number = match token.checked_sub(FIRST_INTERNED) {
                    Some(index) => &mut interned[index as usize],
                    None => small.entry(token).or_insert(UNSEEN),
                };
                if *number == UNSEEN {
                    *number = order.len() as u32;
                    order.push(token);
                }
            }
            let needed = BASE_BYTES + (names.bytes() + 48 * order.len()) as u64;
            memory::require(needed, limit, "the node ids so far")
        })?;
        check_node_count(order.len())?;
        let value = |token: u32| match token.checked_sub(FIRST_INTERNED) {
            Some(index) => plain_integer(&names.name(index as usize)),
            None => Some(token.into()),
        };
        let name = |&token: &u32| match token.checked_sub(FIRST_INTERNED) {
            Some(index) => names.name(index as usize),
            None => token.to_string().into(),
        };
        let values = order.iter().map(|&token| Some((value(token)?, token)));
        let Some(mut values) = values.collect::<Option<Vec<_>>>() else {
            return Ok((Self::Listed { small, interned }, NodeIds::text(order.iter().map(name))));
        };
        if sorts {
            values.sort_unstable();
        }
        for (number, &(_, token)) in (0..).zip(&values) {
            match token.checked_sub(FIRST_INTERNED) {
                Some(index) => interned[index as usize] = number,
                None => _ = small.insert(token, number),
            }
        }
        let ids = NodeIds::integers(values.into_iter().map(|(value, _)| value).collect());
        Ok((Self::Listed { small, interned }, ids))
    }

    /// Replaces the tokens of some chunks by node numbers.
    pub fn apply(&self, chunks: &mut [Chunk]) {
        let tokens = chunks.iter_mut().map(|chunk| chunk.ends.as_flattened_mut().iter_mut());
        parallel::map(tokens, |_, tokens| match self {
            Self::Shifted(0) => {}
            Self::Shifted(first) => tokens.for_each(|token| *token -= first),
            Self::Permuted(numbers) => tokens.for_each(|token| *token = numbers[*token as usize]),
            Self::Ranked(ranks) => tokens.for_each(|token| {
                let (word, before) = ranks[*token as usize / 64];
                *token = before + (word & ((1 << (*token % 64)) - 1)).count_ones();
            }),
            Self::Listed { small, interned } => tokens.for_each(|token| {
                *token = match token.checked_sub(FIRST_INTERNED) {
                    Some(index) => interned[index as usize],
                    None => small[&*token],
                };
            }),
        });
    }
}
