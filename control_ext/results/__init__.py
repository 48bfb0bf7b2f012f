"""What users hold. Each has a reducer, and computes nothing itself."""
