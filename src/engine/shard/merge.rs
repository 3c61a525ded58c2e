//! Adds up shards.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::JobManifest;
use super::file::{Q_RECORD, Reader};
use crate::engine::partial_sums::{Column, PartialSums};
use crate::estimate::Groups;
use crate::{Error, Result};

const REMEDY: &str = "merge shards of one job, with the files that they were made from";
/// Of more missing shards, only so many are named.
const NAMED: usize = 50;

/// All the shards of one job, in order.
#[derive(Debug)]
pub struct Merge(Vec<Reader>);

impl Merge {
    /// Fails unless these are the shards of one job, each once. There must be at least one path.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        let first = Reader::open(&paths[0])?;
        let (count, name) = (first.shard()?.count, first.path.display().to_string());
        let mut shards = BTreeMap::new();
        for path in paths {
            let reader = Reader::open(path)?;
            let shard = reader.shard()?;
            reader.check(&first.heading.manifest, &name, REMEDY)?;
            if shard.count != count {
                return Err(reader.error(format!(
                    "it is one of {} shards, and {name} is one of {count}; {REMEDY}",
                    shard.count
                )));
            } else if let Some(earlier) = shards.insert(shard.number, reader) {
                let earlier = earlier.path.display();
                let message =
                    format!("shard {shard} is repeated, here and in {earlier}; give each once");
                return Err(Error::content(path, None, message));
            }
        }
        if shards.len() < count {
            let absent = (1..=count).filter(|number| !shards.contains_key(number)).take(NAMED);
            let named = Vec::from_iter(absent.map(|number| format!("{number}/{count}")));
            let (missing, named) = (count - shards.len(), named.join(", "));
            return Err(Error::invalid(format!(
                "missing {missing} of {count} shards: {named}; run all that are missing, and merge again"
            )));
        }
        Ok(Self(shards.into_values().collect()))
    }

    /// The job that made the shards.
    pub(crate) fn manifest(&self) -> &JobManifest {
        &self.0[0].heading.manifest
    }

    /// An error about the first shard.
    pub(crate) fn error(&self, message: impl Into<String>) -> Error {
        self.0[0].error(message)
    }

    /// Fails unless the merge has been given the graph and the columns of the shards.
    pub(crate) fn check(&self, mut given: JobManifest) -> Result<()> {
        given.flags.clone_from(&self.manifest().flags);
        self.0[0].check(&given, "the input here", REMEDY)
    }

    /// The q of each node, if they have their own.
    pub fn q(&self) -> Result<Option<Vec<f64>>> {
        self.0[1..].iter().try_for_each(|shard| shard.values(Q_RECORD).map(drop))?;
        self.0[0].values(Q_RECORD)
    }
}

impl PartialSums for Merge {
    fn progress(&self, column: Column, groups: &Groups) -> Result<usize> {
        for (index, shard) in self.0.iter().enumerate() {
            if shard.progress(column, REMEDY)? != groups.share(index, self.0.len()).forests.len() {
                return Err(shard.error("it lacks some of its forests; run this shard again"));
            }
        }
        Ok(groups.forests.len())
    }

    fn load(&self, column: Column, groups: &Groups) -> Result<Vec<f64>> {
        let mut total = Vec::new();
        for (index, shard) in self.0.iter().enumerate() {
            let mut means = shard.values(column.index)?.unwrap_or_default();
            let is_like_others = index == 0 || means.len() == total.len();
            if !is_like_others || !means.len().is_multiple_of(groups.count) {
                return Err(shard.error("its sums have the wrong shape; run this shard again"));
            }
            groups.weigh(&groups.share(index, self.0.len()), &mut means);
            means.iter_mut().zip(&total).for_each(|(mean, earlier)| *mean += earlier);
            total = means;
        }
        Ok(total)
    }
}
