"""Optimizing the matrices of reduced models on the error that a method measures."""
