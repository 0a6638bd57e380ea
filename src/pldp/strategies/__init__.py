"""How a problem is solved: the walk along the reductions, the registry of engines, and what the method "auto" means."""
