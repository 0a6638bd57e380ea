"""Piecewise linear functions and policies on a partition, which may jump."""
