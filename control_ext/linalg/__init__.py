"""Private numerical layer: arrays in, arrays out, and no import of `control`."""
