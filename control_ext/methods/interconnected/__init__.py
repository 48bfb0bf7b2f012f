"""Reduction of the parts of a network, after Sandberg and Murray."""
