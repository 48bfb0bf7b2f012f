"""Models in files. Readers return plain variables, and `layout` finds the model among them."""
