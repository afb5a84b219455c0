"""Figures in one style. Nothing here loads TensorFlow or PyTorch."""

from .error_rates import plot_error_rates
from .style import DetectorStyle, detector_style, paper_style

__all__ = ["DetectorStyle", "detector_style", "paper_style", "plot_error_rates"]
