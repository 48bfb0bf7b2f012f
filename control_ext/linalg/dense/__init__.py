"""Numerics for dense models."""
