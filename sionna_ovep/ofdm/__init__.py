"""The detectors on an OFDM resource grid, with the interface of Sionna's OFDM `EPDetector`."""

from .variants import OFDMEPDetector as EPDetector
from .variants import OFDMLMMSEEPDetector as LMMSEEPDetector
from .variants import OFDMMFEPDetector as MFEPDetector
from .variants import OFDMNOvEPDetector as NOvEPDetector
from .variants import OFDMOvEPDetector as OvEPDetector

__all__ = ["EPDetector", "LMMSEEPDetector", "MFEPDetector", "NOvEPDetector", "OvEPDetector"]
