"""The public functions that solve, evaluate and verify, the solution that they return, and the checks on their options."""
