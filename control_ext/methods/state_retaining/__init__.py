"""Reduction to states of the original."""
