"""Plots of arrays and systems, in python-control's style."""
