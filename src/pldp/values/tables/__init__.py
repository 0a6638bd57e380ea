"""Bounds and an action for each state of a finite model."""
