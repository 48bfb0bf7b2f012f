"""From users' systems, matrices and arguments to checked models, and back."""
