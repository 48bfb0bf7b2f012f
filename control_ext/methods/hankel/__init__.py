"""Optimal Hankel-norm approximation."""
