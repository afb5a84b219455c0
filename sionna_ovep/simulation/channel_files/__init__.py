"""Channel matrices from the user's NumPy, MATLAB and HDF5 files. No framework is imported."""

from .channel_set import ChannelSet, open_channels

__all__ = ["ChannelSet", "open_channels"]
