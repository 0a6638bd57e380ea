"""From a solution to a decision: verify, run, simulate, plot and sweep."""
