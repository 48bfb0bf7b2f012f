"""Frequency-weighted reduction."""
