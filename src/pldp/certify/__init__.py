"""Hands each stage of a solution to the checker. Start at `verifier.py`.

Whatever takes a search to find is asked of provers, which are passed in.
"""
