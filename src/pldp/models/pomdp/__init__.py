"""A POMDP: its tables, its beliefs, and their validation."""
