"""Bounds on the norms of a model."""
