"""Monte Carlo error rates of MIMO detectors on Sionna's channels.

Importing this package, describing a run and reading results load no framework.
"""

from .links.model import LinkModel
from .results.counts import Counts
from .results.results import Curve, Results, load_results
from .running.runner import simulate
from .settings.scenario import Scenario

__all__ = ["Counts", "Curve", "LinkModel", "Results", "Scenario", "load_results", "simulate"]
