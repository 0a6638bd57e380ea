"""Solving one model for many values of its parameters, locally or on a cluster."""
