//! The files of a run that writes a shard, keeps a checkpoint, or does both. A checkpoint saves the sums now and
//! then, so that a later run can take them up.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::file::{Heading, Reader, Writer};
use super::{JobManifest, Shard};
use crate::engine::partial_sums::{Column, PartialSums, Sums};
use crate::estimate::Groups;
use crate::kernel::parallel::lock;
use crate::{Error, Result};

const REMEDY: &str = "delete it to start afresh, or name another checkpoint";
/// The run works this many times as long as the last save took, before it saves again.
const WORK_PER_SAVE: u32 = 20;
/// The pause also grows with the time that the run has taken, between these bounds.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(300)];

/// A run's shard and checkpoint.
#[derive(Debug)]
pub struct RunFiles {
    /// The share of the forests that the run draws.
    shard: Option<Shard>,
    /// The heading of the checkpoint.
    heading: Heading,
    start: Instant,
    files: Mutex<Files>,
}

#[derive(Debug)]
struct Files {
    shard: Option<Writer>,
    /// The checkpoint as it stands.
    saved: Option<Reader>,
    /// The next checkpoint, with the columns that have been finished since, and its path.
    next: Option<(Writer, PathBuf)>,
    due: Instant,
}

impl RunFiles {
    /// Fails if a path cannot be written, or if the checkpoint is not this job's. A shard also keeps `q` if each
    /// node has its own, for the merge.
    pub fn open(
        manifest: JobManifest,
        q: Option<&[f64]>,
        shard: Option<(Shard, &Path)>,
        checkpoint: Option<&Path>,
    ) -> Result<Self> {
        let (shard, shard_path) = shard.unzip();
        let heading =
            Heading { manifest, is_checkpoint: true, shard: shard.map(|shard| shard.to_string()) };
        let saved = checkpoint.filter(|path| path.exists());
        let mut files = Files {
            shard: shard_path.map(Writer::create).transpose()?,
            saved: saved.map(|path| open_checkpoint(path, &heading)).transpose()?,
            next: checkpoint.map(Writer::create).transpose()?.zip(checkpoint.map(Path::to_owned)),
            due: Instant::now() + PAUSES[0],
        };
        files.shard.as_mut().zip(q).map_or(Ok(()), |(shard, q)| shard.push_q(q))?;
        Ok(Self { shard, heading, start: Instant::now(), files: Mutex::new(files) })
    }

    /// Whether there is a checkpoint to take up.
    pub fn resumes(&self) -> bool {
        lock(&self.files).saved.is_some()
    }

    /// Makes the shard final, and then removes the checkpoint. The outputs must be safe by now.
    pub fn finish(&self) -> Result<()> {
        let mut files = lock(&self.files);
        if let Some(shard) = files.shard.take() {
            shard.commit(&Heading { is_checkpoint: false, ..self.heading.clone() })?;
        }
        files.next = None;
        let Some(Reader { path, .. }) = &files.saved else { return Ok(()) };
        std::fs::remove_file(path).map_err(Error::io(path))
    }
}

/// Fails unless the file is a checkpoint with this heading.
fn open_checkpoint(path: &Path, heading: &Heading) -> Result<Reader> {
    let saved = Reader::open(path)?;
    if !saved.heading.is_checkpoint {
        return Err(saved.error("this is a shard, not a checkpoint; name another file"));
    }
    saved.check(&heading.manifest, "this run", REMEDY)?;
    if saved.heading.shard != heading.shard {
        let whose = saved.heading.shard.as_ref().map(|shard| format!("shard {shard}"));
        let whose = whose.as_deref().unwrap_or("a whole run");
        return Err(saved.error(format!("it belongs to {whose}; {REMEDY}")));
    }
    Ok(saved)
}

impl PartialSums for RunFiles {
    fn share(&self) -> Option<(usize, usize)> {
        self.shard.map(|shard| (shard.number - 1, shard.count))
    }

    fn progress(&self, column: Column, _: &Groups) -> Result<usize> {
        lock(&self.files).saved.as_ref().map_or(Ok(0), |saved| saved.progress(column, REMEDY))
    }

    fn load(&self, column: Column, _: &Groups) -> Result<Vec<f64>> {
        let Some(saved) = &lock(&self.files).saved else { return Ok(Vec::new()) };
        Ok(saved.values(column.index)?.unwrap_or_default())
    }

    fn offer(&self, sums: &Sums<'_>) -> Result<()> {
        let mut is_news = false;
        for &column in sums.columns {
            is_news |= self.progress(column, sums.groups)? < sums.done;
        }
        let Files { shard, saved, next, due } = &mut *lock(&self.files);
        if let Some(shard) = shard.as_mut().filter(|_| sums.is_finished()) {
            shard.push_sums(sums)?;
        }
        let Some((next, path)) = next.as_mut().filter(|_| is_news) else { return Ok(()) };
        let begun = Instant::now();
        // Finished columns are gone from memory by the next save, unless they are the whole job.
        let is_leaving =
            sums.is_finished() && (sums.columns.len() as u64) < self.heading.manifest.columns;
        if begun >= *due || is_leaving {
            next.push_sums(sums)?;
        }
        if begun >= *due {
            saved.iter().try_for_each(|saved| next.complete_from(saved))?;
            std::mem::replace(next, Writer::create(path)?).commit(&self.heading)?;
            *saved = Some(Reader::open(path)?);
            let pause = (self.start.elapsed() / WORK_PER_SAVE).clamp(PAUSES[0], PAUSES[1]);
            *due = Instant::now() + pause.max(WORK_PER_SAVE * begun.elapsed());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ndarray::Array2;

    use super::*;
    use crate::engine::options::Options;
    use crate::{Classifier, Graph, Smoother, generate};

    /// Saves at every second chance, and dies after its second save.
    #[derive(Debug)]
    struct Mortal(RunFiles, Mutex<usize>);

    impl PartialSums for Mortal {
        fn progress(&self, column: Column, groups: &Groups) -> Result<usize> {
            self.0.progress(column, groups)
        }

        fn load(&self, column: Column, groups: &Groups) -> Result<Vec<f64>> {
            self.0.load(column, groups)
        }

        fn offer(&self, sums: &Sums<'_>) -> Result<()> {
            let mut chances = self.1.lock().unwrap();
            *chances += usize::from(self.progress(sums.columns[0], sums.groups)? < sums.done);
            lock(&self.0.files).due = Instant::now() + PAUSES[1] * (*chances % 2) as u32;
            self.0.offer(sums)?;
            if *chances == 4 { Err(Error::Cancelled) } else { Ok(()) }
        }
    }

    /// The result of runs that die until one gets through. Their threads, and so their batches, differ.
    fn after_deaths<R>(
        graph: &Graph,
        columns: usize,
        forests: usize,
        run: impl Fn(Options) -> Result<R>,
    ) -> R {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("c.rss");
        let lives = (0..100).map(|life| {
            let manifest = JobManifest::new("smooth", Vec::new(), graph, columns);
            let files = RunFiles::open(manifest, None, None, Some(&path)).unwrap();
            let stored_sums = Arc::new(Mortal(files, Mutex::new(0)));
            let mut options = Options { forests: Some(forests), ..Options::default() };
            options.extras.stored_sums = Some(stored_sums);
            options.host.threads = Some([1, 3, 5][life % 3]);
            (life, run(options))
        });
        let (deaths, result) =
            lives.into_iter().find(|(_, result)| !matches!(result, Err(Error::Cancelled))).unwrap();
        assert!(deaths >= 2);
        result.unwrap()
    }

    #[test]
    fn a_run_that_keeps_dying_ends_with_the_same_bits() {
        let graph = generate::barabasi_albert(200, 3, 1).unwrap();
        let value = |(node, column): (usize, usize)| {
            if node % 9 == column % 3 { f32::NAN } else { (node * column) as f32 / 7.0 }
        };
        let y = Array2::from_shape_fn((200, 5), value);
        // The longer run carries its `f32` sums into `f64`.
        for forests in [331, 1300] {
            let resumed = after_deaths(&graph, 5, forests, |options| {
                Smoother { options, ..Smoother::new(0.7) }.run(&graph, y.view())
            });
            assert_eq!(
                resumed.values,
                Smoother::new(0.7).forests(forests).run(&graph, y.view()).unwrap().values
            );
        }

        let (graph, labels) = (generate::grid(70, 70).unwrap(), [(5, 0), (2000, 1), (2001, 2)]);
        let classifier = Classifier::new().keep_scores(true);
        let resumed = after_deaths(&graph, 3, 331, |options| {
            Classifier { options, ..classifier.clone() }.run(&graph, &labels)
        });
        assert_eq!(resumed.scores, classifier.forests(331).run(&graph, &labels).unwrap().scores);
    }
}
