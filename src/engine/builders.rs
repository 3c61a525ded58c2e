//! The builder methods that every task has.

/// The builder methods of a type that has an `options` field.
macro_rules! goal_builders {
    () => {
        /// Runs by budget: this many forests, then the steps, and nothing more. In a smoothing with
        /// a tolerance too, they estimate what the solver has left, which makes its result unbiased.
        pub fn forests(mut self, forests: usize) -> Self {
            self.options.forests = Some(forests);
            self
        }

        /// The step rule of a run by budget. The default is [`Step::Jacobi`](crate::Step::Jacobi).
        pub fn step(mut self, rule: crate::Step) -> Self {
            self.options.step = Some(rule);
            self
        }

        /// The number of steps in a run by budget, each one pass over the graph. The default is 1.
        pub fn steps(mut self, steps: usize) -> Self {
            self.options.steps = Some(steps);
            self
        }

        /// The groups of forests whose spread gives α̂ and the error estimate. The default is 2.
        /// Each takes as much memory as the signals; with 1 there is no estimate.
        pub fn groups(mut self, groups: usize) -> Self {
            self.options.groups = Some(groups);
            self
        }

        /// What a forest gives to each node in a run by budget, before the steps.
        pub fn estimator(mut self, estimator: crate::Estimator) -> Self {
            self.options.estimator = Some(estimator);
            self
        }

        /// Whether the result holds the Monte Carlo standard error of every value. That raises the
        /// default number of groups to 16. A run by accuracy has no such error, and gives a bound
        /// on each value's error instead.
        pub fn standard_errors(mut self, wanted: bool) -> Self {
            self.options.extras.standard_errors = wanted;
            self
        }

        /// Runs by accuracy: ‖x − x̂‖₂ ≤ `tolerance` · ‖x̂‖₂ in every column, or else an error. For
        /// signals it goes on, as far as rounding allows, until the same holds of x̂'s distance from
        /// its mean on each component. So an offset changes nothing else.
        pub fn tolerance(mut self, tolerance: f64) -> Self {
            self.options.tol = Some(tolerance);
            self
        }

        /// The most iterations for any column of a run by accuracy. A run that needs more fails with
        /// [`Error::ToleranceNotReached`](crate::Error::ToleranceNotReached).
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.options.max_iter = Some(iterations);
            self
        }

        /// The method of a run by accuracy.
        pub fn method(mut self, method: crate::Method) -> Self {
            self.options.method = method;
            self
        }

        crate::engine::builders::run_builders!();
    };
}
pub(crate) use goal_builders;

/// The builder methods that say where and how a job runs, whatever its goal.
macro_rules! run_builders {
    () => {
        /// The seed, 0 by default. A seed gives the same bits at any thread count.
        pub fn seed(mut self, seed: u64) -> Self {
            self.options.seed = Some(seed);
            self
        }

        /// The number of threads. By default the job runs on the current rayon pool.
        pub fn threads(mut self, threads: usize) -> Self {
            self.options.host.threads = Some(threads);
            self
        }

        /// A function that hears of progress, from a worker thread.
        pub fn on_progress(
            mut self,
            listener: impl Fn(crate::Progress) + Send + Sync + 'static,
        ) -> Self {
            self.options.host.listener =
                Some(crate::monitor::Listener(std::sync::Arc::new(listener)));
            self
        }

        /// A flag that stops the job with [`Error::Cancelled`](crate::Error::Cancelled). It is
        /// read after each batch of forests and each step.
        pub fn cancel_on(mut self, flag: std::sync::Arc<std::sync::atomic::AtomicBool>) -> Self {
            self.options.host.cancel = Some(flag);
            self
        }

        /// A limit on the memory of the whole process, in bytes. The job then takes its columns a few
        /// at a time, or a leaner plan, and is refused if that is not enough.
        pub fn memory(mut self, bytes: u64) -> Self {
            self.options.host.memory = Some(bytes);
            self
        }
    };
}
pub(crate) use run_builders;

/// The builder methods of a type that has a `timing` field.
macro_rules! time_builders {
    () => {
        /// Takes the columns as the consecutive times of one signal. Each node is joined to itself at the next
        /// time by an edge of this weight, and keeps its own mean level.
        pub fn time_weight(mut self, weight: f64) -> Self {
            self.timing.get_or_insert_default().weight = Some(weight);
            self
        }

        /// Takes the columns as times, and chooses their weight by hiding runs of readings like the gaps that
        /// the data have. [`Report::time_weight`](crate::Report::time_weight) has the choice.
        pub fn auto_time_weight(mut self) -> Self {
            self.timing.get_or_insert_default().weight = None;
            self
        }

        /// The time of each column, in order and in any unit. The edges across a step are then weaker in
        /// proportion to its length over the median one. Without a time weight, one is chosen.
        pub fn times(mut self, times: impl Into<Vec<f64>>) -> Self {
            self.timing.get_or_insert_default().times = Some(std::sync::Arc::new(times.into()));
            self
        }
    };
}
pub(crate) use time_builders;
