"""The iteration of the paper, finite horizons, the search, and the solution they return."""
