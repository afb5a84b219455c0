"""From bits to LLRs: channels, waveforms and the code."""
