"""What every method shares: the reducer, the projection, error measures and the order search."""
