"""From a solution to a decision: verify, query, run, simulate and sweep."""
