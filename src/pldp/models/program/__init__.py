"""A general program: its actions and outcomes as exact terms, and their validation."""
