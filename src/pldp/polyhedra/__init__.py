"""The paper's objects: polyhedra, partitions and piecewise linear functions. Knows nothing of dynamic programming."""
