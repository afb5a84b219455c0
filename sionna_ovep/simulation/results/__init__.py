"""Counts, curves, tables and the stored format."""

from .curve import Curve
from .results import Results, load_results

__all__ = ["Curve", "Results", "load_results"]
