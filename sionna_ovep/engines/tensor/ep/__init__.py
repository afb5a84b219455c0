"""Expectation propagation: Algorithm 1, and Sionna's EP."""
