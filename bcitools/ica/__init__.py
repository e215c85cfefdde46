"""Independent component analysis, plain and constrained."""
