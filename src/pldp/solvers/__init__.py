"""`solve`, the choice of method, the paper's iteration and finite horizons, and one folder for each engine."""
