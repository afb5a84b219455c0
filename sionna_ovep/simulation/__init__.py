"""Monte Carlo error rates of MIMO detectors on Sionna's channels.

Importing this package, describing a run and reading results load no framework.
"""

from .counts import Counts
from .model import LinkModel
from .results import Curve, Results, load_results
from .runner import simulate
from .scenario import Scenario

__all__ = ["Counts", "Curve", "LinkModel", "Results", "Scenario", "load_results", "simulate"]
