"""Reduction of large sparse models."""
