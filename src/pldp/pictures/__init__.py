"""Plots of values and policies, and policy graphs."""
