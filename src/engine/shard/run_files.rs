//! The files of a run that writes a shard, keeps a checkpoint, or does both.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::checkpoint::Checkpoint;
use super::file::{Heading, Q_RECORD, Writer};
use super::{JobManifest, Shard};
use crate::Result;
use crate::engine::partial_sums::{Column, PartialSums, Sums};
use crate::estimate::Groups;

/// A run's shard and checkpoint.
#[derive(Debug)]
pub struct RunFiles {
    shard: Option<Shard>,
    files: Mutex<Files>,
}

#[derive(Debug, Default)]
struct Files {
    shard: Option<Writer>,
    checkpoint: Option<Checkpoint>,
    /// The heading of the checkpoint, once the job is known.
    heading: Option<Heading>,
}

impl RunFiles {
    /// Opens the files, so that a bad path is found before the work.
    pub fn create(shard: Option<(Shard, &Path)>, checkpoint: Option<&Path>) -> Result<Self> {
        let files = Files {
            shard: shard.map(|(_, path)| Writer::create(path)).transpose()?,
            checkpoint: checkpoint.map(Checkpoint::open).transpose()?,
            heading: None,
        };
        Ok(Self { shard: shard.map(|(shard, _)| shard), files: Mutex::new(files) })
    }

    fn files(&self) -> MutexGuard<'_, Files> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Names the job. A shard also keeps its q if each node has its own, for the merge. Returns
    /// whether there is a checkpoint to take up.
    pub fn begin(&self, manifest: JobManifest, q: Option<&[f64]>) -> Result<bool> {
        let Files { shard, checkpoint, heading } = &mut *self.files();
        if let Some((shard, q)) = shard.as_mut().zip(q) {
            shard.push(Column { index: Q_RECORD, fingerprint: 0 }, 0, q, false)?;
        }
        let heading = heading.insert(Heading { is_checkpoint: true, shard: self.shard, manifest });
        checkpoint.as_mut().map_or(Ok(false), |checkpoint| checkpoint.begin(heading))
    }

    /// Makes the shard final, and then removes the checkpoint.
    pub fn finish(&self) -> Result<()> {
        let Files { shard, checkpoint, heading } = std::mem::take(&mut *self.files());
        if let Some((shard, heading)) = shard.zip(heading) {
            shard.commit(&Heading { is_checkpoint: false, ..heading })?;
        }
        checkpoint.map_or(Ok(()), Checkpoint::remove)
    }
}

impl PartialSums for RunFiles {
    fn share(&self) -> Option<(usize, usize)> {
        self.shard.map(|shard| (shard.number - 1, shard.count))
    }

    fn progress(&self, column: Column, _: &Groups) -> Result<usize> {
        self.files().checkpoint.as_ref().map_or(Ok(0), |checkpoint| checkpoint.progress(column))
    }

    fn load(&self, column: Column, _: &Groups) -> Result<Vec<f64>> {
        let files = self.files();
        files.checkpoint.as_ref().map_or(Ok(Vec::new()), |checkpoint| checkpoint.load(column))
    }

    fn offer(&self, sums: &Sums<'_>) -> Result<()> {
        let Files { shard, checkpoint, heading } = &mut *self.files();
        if let Some((checkpoint, heading)) = checkpoint.as_mut().zip(heading.as_ref()) {
            checkpoint.offer(sums, heading)?;
        }
        shard.as_mut().filter(|_| sums.is_finished()).map_or(Ok(()), |shard| shard.push_all(sums))
    }
}
