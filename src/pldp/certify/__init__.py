"""Hands each stage of a solution to the checker.

Whatever takes a search to find is asked of provers, which are passed in.
"""
