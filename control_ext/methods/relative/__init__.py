"""Reduction for a small relative error."""
