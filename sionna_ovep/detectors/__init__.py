"""The detectors, as layers of the installed Sionna's framework."""

from .variants import EPDetector, LMMSEEPDetector, MFEPDetector, NOvEPDetector, OvEPDetector

__all__ = ["EPDetector", "LMMSEEPDetector", "MFEPDetector", "NOvEPDetector", "OvEPDetector"]
