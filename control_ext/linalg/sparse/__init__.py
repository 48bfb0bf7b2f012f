"""Numerics for sparse models."""
