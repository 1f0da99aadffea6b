"""Calling a model: batches, workers, and runs that fail."""
