"""`rsforest.fit`"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, Literal, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas
from ._columns import Columns
from ._graph import as_graph
from ._options import Options, Report, keywords, report_of, whole
from ._series import TimeWeight, reading_of, timing
from ._terms import Terms
from ._warnings import reporting

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Fit:
    """A fitted model. What belongs to the nodes has the form of y, with every node in it.

    For a single response, or a series over time, q and the like are numbers. For several responses
    they are arrays with one entry for each, and the coefficients have one column for each.

    Attributes:
        mean: The estimated value, rate or probability.
        link: The same on the scale of the model: the value, the log rate or the log odds.
        stderr: The standard error of the link.
        q: The q that was given or chosen.
        tau: The standard deviation of the nodes' own effects, or 0 in a model without them.
        edf: The effective degrees of freedom.
        noise_sd: The standard deviation of the noise at a weight of 1. It is 1 for counts.
        coefficients: The coefficient of each covariate: a Series by name for a pandas table.
        coefficient_stderr: Their standard errors.
        covariate_names: The names of the coefficients.
        time_weight: The time weight that was given or chosen, or None.
        report: What was done. Its `responses` tell of any that is flat, or has no fit.
    """

    def __init__(
        self, core: _native.Fit, given: Columns, names: list[str], has_labels: bool, seed: int
    ) -> None:
        self._core, self._given, self._seed = core, given, seed
        outcome = core.outcome()
        self.mean = given.give(outcome["mean"], np.nan)
        self.link = given.give(outcome["link"], np.nan)
        self.stderr = given.give(outcome["stderr"], np.nan)
        responses = outcome["responses"]
        self.report: Report = report_of(outcome) | {"responses": responses}
        self.time_weight: float | None = self.report.get("time_weight")
        self.covariate_names = names
        is_single = given.shape == () or self.time_weight is not None

        def estimate(key: str) -> Any:
            values = np.array([response[key] for response in responses], np.float64).T
            if values.ndim == 2 and has_labels:
                columns = given.names if self.time_weight is None else None
                frame = sys.modules["pandas"].DataFrame(values, index=names, columns=columns)
                return frame.iloc[:, 0] if is_single else frame
            return values.T[0] if is_single else values

        self.q, self.tau = estimate("q"), estimate("tau")
        self.edf, self.noise_sd = estimate("edf"), estimate("noise_sd")
        self.coefficients = estimate("coefficients")
        self.coefficient_stderr = estimate("coefficient_stderr")

    def interval(self, level: float = 0.95, predictive: bool = False) -> tuple[Any, Any]:
        """The low and the high ends of an interval that holds each true mean with this chance.

        With `predictive`, it holds a new reading instead. For counts that is the count over the
        node's exposure or trials.
        """
        low, high = self._core.interval(level, bool(predictive))
        return self._given.give(low, np.nan), self._given.give(high, np.nan)

    def above(self, limit: float) -> Any:
        """The chance that each true mean exceeds a limit."""
        return self._given.give(self._core.above(limit), np.nan)

    def sample(self, n: SupportsIndex, seed: int | None = None) -> NDArray[np.float64]:
        """n draws of all links from their joint posterior, along a last axis.

        The rows are those of `link`, or the nodes if y was a long table. The seed is by default
        that of the fit.
        """
        seed = self._seed if seed is None else whole("seed", seed)
        rows, draws = self._given.rows, self._core.sample(whole("n", n), seed)
        draws = draws.reshape(len(draws), *self._given.shape, draws.shape[-1])
        if rows.has_every_node and (self._given.timed is None or self._given.is_transposed):
            draws = rows.in_row_order(draws, np.nan)
        return draws.swapaxes(0, 1) if self._given.is_transposed else draws

    def __repr__(self) -> str:
        if len(responses := self.report["responses"]) > 1:
            return f"Fit({len(responses):,} responses on {self.report['nodes']:,} nodes)"
        only = responses[0]
        lines = [f"Fit(q={only['q']:.3g}, edf={only['edf']:.1f}, noise_sd={only['noise_sd']:.3g})"]
        rows = zip(
            self.covariate_names, only["coefficients"], only["coefficient_stderr"], strict=True
        )
        return "\n".join(lines + [f"  {name}: {at:.4g} ± {error:.3g}" for name, at, error in rows])


@reporting
def fit(
    graph: Any,
    y: Any,
    family: Literal["gaussian", "poisson", "binomial", "huber"] = "gaussian",
    *,
    response: str | list[str] | None = None,
    exposure: Any = None,
    trials: Any = None,
    weights: Any = None,
    covariates: Any = None,
    q: float | Literal["auto"] = "auto",
    noise_sd: float | None = None,
    time_weight: TimeWeight = None,
    times: Any = None,
    time: str | list[str] | None = None,
    time_format: str | None = None,
    fractional: bool = False,
    id: str | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Estimates each node's value, rate or probability, with a standard error.

    A node's link is its covariates times their coefficients, plus a pattern that is smooth over
    the graph, and for counts an effect of the node's own. Each column of y is a response with its
    own q and coefficients.

    Args:
        graph: A `Graph`, or anything that makes one.
        y: One row a node, in any form that `smooth` takes. A NaN is a gap, and gets an estimate.
        family: "huber" is "gaussian" for readings with outliers.
        response: The columns to fit, if y is a whole table. The four arguments below may then be
            names of its columns too.
        exposure: For "poisson": the population or time at risk. Like the trials and the weights,
            it is a number, one for each node, or one for each value.
        trials: For "binomial": the trials behind each count.
        weights: A reading of weight 2 counts as two.
        covariates: One row a node, without an intercept. In a table, text becomes indicators. For
            a series they may also be columns of a long table, or nodes × times × covariates.
        q: A smaller q smooths more. By default the fit is averaged over q and tau. A given q
            leaves out the own effects.
        noise_sd: The standard deviation of the noise, if it is known.
        time_weight: As for `smooth`, and so are `times`, `time`, `time_format` and `id`. The
            columns are then one response over time.
        fractional: Counts may be fractions, as apportioned ones are.
        **options: `tol` is how far from its optimum the fit may stop, in standard errors, and
            `max_iter` limits Newton's steps. `forests=N` takes the standard errors from N forests
            even on a small graph, and `method="direct"` makes them exact even on a large one.

    Raises:
        ValueError: For bad input, such as a negative count or collinear covariates.
        ConvergenceError: If the fit does not converge. Among several responses, one without a fit
            gets NaN and a warning instead.

    >>> street = [(0, 1), (1, 2), (2, 3), (3, 4)]
    >>> rates = fit(street, [2, 5, float("nan"), 30, 41], "poisson", exposure=1000)
    >>> low, high = rates.interval(0.95)
    >>> bool(low[2] < 0.012 < high[2])
    True
    """
    roles = {"exposure": exposure, "trials": trials, "weights": weights}
    reading = reading_of(options, time_weight, times, id=id, time=time, time_format=time_format)
    found = Terms.of(as_graph(graph), y, response, reading, **roles, covariates=covariates)
    given, design = found.y, found.covariates()
    names, matrix = design["names"], design["matrix"]
    job = keywords(
        options,
        **{role: found.matrix(role) for role in roles},
        **timing(given, time_weight, times, time_format),
        family=family,
        q=q,
        noise_sd=noise_sd,
        covariates=matrix,
        response_names=[str(name) for name in given.names or [] if name is not None],
        covariate_names=names,
        references=design["references"],
        fractional=fractional,
    )
    core = _native.Fit(given.rows.named_core(), given.matrix, job)
    names = names or [f"x{place + 1}" for place in range(0 if matrix is None else matrix.shape[1])]
    has_labels = is_pandas(covariates) or (bool(design["names"]) and is_pandas(found.source))
    return Fit(core, given, names, has_labels, job.get("seed", 0))
