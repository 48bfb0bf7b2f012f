"""Partial balanced truncation."""
