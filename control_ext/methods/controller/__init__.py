"""Reduction of a controller, with weights from its closed loop."""
