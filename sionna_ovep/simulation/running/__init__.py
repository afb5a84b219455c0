"""Batches, the stopping rule, the run's folder, clusters and progress."""
