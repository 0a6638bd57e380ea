"""Checking a solution against its model."""
