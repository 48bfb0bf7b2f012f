"""Modal reduction, which keeps poles exactly."""
