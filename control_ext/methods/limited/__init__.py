"""Reduction in frequency bands or a time window."""
