"""`Balancing` and `Reduction`: orders, tolerances and reports, shared by every method."""
