"""Hot loops for numba. Callers reach them through `loader.kernel` and never import their modules."""

LANES = 8  # doubles in one vector
