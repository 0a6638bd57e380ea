"""The small LP, pruning and polyhedra. Knows nothing of dynamic programming."""
