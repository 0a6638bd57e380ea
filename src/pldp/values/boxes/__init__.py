"""Two parallel planes and an action on each box of a k-d tree."""
