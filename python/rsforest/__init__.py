"""Smooth many signals on a large graph, and classify its nodes, with random spanning forests.

>>> import rsforest
>>> path = [(0, 1), (1, 2), (2, 3)]
>>> rsforest.smooth(path, [0.0, float("nan"), float("nan"), 8.0], q=2, tol=1e-6).round(3)
array([1., 3., 5., 7.])
>>> rsforest.classify(path, [4, -1, -1, 9])
array([4, 4, 9, 9])

`rsforest.sklearn` has classifiers for scikit-learn, `rsforest.skimage` has scikit-image's random
walker, and `rsforest.dask` runs jobs on a cluster.
"""

from . import _native
from ._classify import classify
from ._errors import ConvergenceError
from ._fit import Fit, fit
from ._graph import Graph
from ._inverse import LogDet, Trace, leave_one_out, logdet, trace, variance
from ._options import Options, Report
from ._pagerank import pagerank
from ._propagate import heat, propagate
from ._significance import Significance, significance
from ._smooth import smooth
from ._solver import Solver
from ._warnings import DataWarning

_native.use_python_terms()

__version__ = _native.VERSION
__all__ = [
    "ConvergenceError",
    "DataWarning",
    "Fit",
    "Graph",
    "LogDet",
    "Options",
    "Report",
    "Significance",
    "Solver",
    "Trace",
    "classify",
    "fit",
    "heat",
    "leave_one_out",
    "logdet",
    "pagerank",
    "propagate",
    "significance",
    "smooth",
    "trace",
    "variance",
]
