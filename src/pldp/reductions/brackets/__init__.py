"""A total with no discount, bounded on each side by an ordinary problem."""
