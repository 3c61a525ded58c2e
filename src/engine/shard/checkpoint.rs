//! Saves a run's sums now and then, so that a later run can take them up.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::file::{Heading, Reader, Writer};
use crate::engine::partial_sums::{Column, Sums};
use crate::{Error, Result};

const REMEDY: &str = "delete it to start afresh, or name another checkpoint";
/// The run works this many times as long as the last save took, before it saves again.
const WORK_PER_SAVE: u32 = 20;
/// The pause also grows with the time that the run has taken, between these bounds.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(300)];

#[derive(Debug)]
pub struct Checkpoint {
    path: PathBuf,
    /// The file as it stands.
    saved: Option<Reader>,
    /// The next checkpoint, with the columns that have been finished since.
    next: Writer,
    start: Instant,
    due: Instant,
}

impl Checkpoint {
    /// Fails if the path cannot be written, or holds anything but a checkpoint.
    pub fn open(path: &Path) -> Result<Self> {
        let saved = path.exists().then(|| Reader::open(path)).transpose()?;
        if let Some(shard) = saved.as_ref().filter(|saved| !saved.heading.is_checkpoint) {
            return Err(shard.error("this is a shard, not a checkpoint; name another file"));
        }
        let next = Writer::create(path)?;
        let start = Instant::now();
        Ok(Self { path: path.to_owned(), saved, next, start, due: start + PAUSES[0] })
    }

    /// Fails if the file belongs to another job. Returns whether there is one to take up.
    pub fn begin(&mut self, heading: &Heading) -> Result<bool> {
        self.start = Instant::now();
        self.due = self.start + PAUSES[0];
        let Some(saved) = &self.saved else { return Ok(false) };
        saved.check(&heading.manifest, "this run", REMEDY)?;
        if saved.heading.shard != heading.shard {
            let whose =
                saved.heading.shard.map_or("a whole run".into(), |shard| format!("shard {shard}"));
            return Err(saved.error(format!("it belongs to {whose}; {REMEDY}")));
        }
        Ok(true)
    }

    pub fn progress(&self, column: Column) -> Result<usize> {
        self.saved.as_ref().map_or(Ok(0), |saved| saved.progress(column, REMEDY))
    }

    pub fn load(&self, column: Column) -> Result<Vec<f64>> {
        let Some(saved) = &self.saved else { return Ok(Vec::new()) };
        Ok(saved.values(column.index)?.unwrap_or_default())
    }

    pub fn offer(&mut self, sums: &Sums<'_>, heading: &Heading) -> Result<()> {
        let (begun, mut is_news) = (Instant::now(), false);
        for &column in sums.columns {
            is_news |= self.progress(column)? < sums.done;
        }
        // Finished columns are gone from memory by the next save, unless they are the whole job.
        let is_leaving =
            sums.is_finished() && (sums.columns.len() as u64) < heading.manifest.columns;
        if is_news && (begun >= self.due || is_leaving) {
            self.next.push_all(sums)?;
        }
        if is_news && begun >= self.due {
            self.saved.iter().try_for_each(|saved| self.next.complete_from(saved))?;
            std::mem::replace(&mut self.next, Writer::create(&self.path)?).commit(heading)?;
            self.saved = Some(Reader::open(&self.path)?);
            let pause = (self.start.elapsed() / WORK_PER_SAVE).clamp(PAUSES[0], PAUSES[1]);
            self.due = Instant::now() + pause.max(WORK_PER_SAVE * begun.elapsed());
        }
        Ok(())
    }

    /// Removes the file, once the outputs are safe.
    pub fn remove(self) -> Result<()> {
        match self.saved {
            Some(_) => std::fs::remove_file(&self.path).map_err(Error::io(&self.path)),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use ndarray::Array2;

    use super::*;
    use crate::engine::options::Options;
    use crate::engine::partial_sums::PartialSums;
    use crate::engine::shard::JobManifest;
    use crate::estimate::Groups;
    use crate::{Classifier, Graph, Smoother, generate};

    /// Saves at every second chance, and dies after its second save.
    #[derive(Debug)]
    struct Mortal(Mutex<(Checkpoint, usize)>, Heading);

    impl PartialSums for Mortal {
        fn progress(&self, column: Column, _: &Groups) -> Result<usize> {
            self.0.lock().unwrap().0.progress(column)
        }

        fn load(&self, column: Column, _: &Groups) -> Result<Vec<f64>> {
            self.0.lock().unwrap().0.load(column)
        }

        fn offer(&self, sums: &Sums<'_>) -> Result<()> {
            let (checkpoint, chances) = &mut *self.0.lock().unwrap();
            *chances += usize::from(checkpoint.progress(sums.columns[0])? < sums.done);
            checkpoint.due = Instant::now() + PAUSES[1] * (*chances % 2) as u32;
            checkpoint.offer(sums, &self.1)?;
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
        let heading = Heading {
            is_checkpoint: true,
            shard: None,
            manifest: JobManifest::new("smooth", Vec::new(), graph, columns),
        };
        let lives = (0..100).map(|life| {
            let checkpoint = Checkpoint::open(&folder.path().join("c.rss")).unwrap();
            let stored_sums = Arc::new(Mortal(Mutex::new((checkpoint, 0)), heading.clone()));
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
