"""From the problem that a user poses to one that an engine takes, and back."""
