"""The public functions that solve, evaluate and verify, the checks on their options, and the solution."""
