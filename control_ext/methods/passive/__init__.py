"""Reduction that keeps passivity."""
