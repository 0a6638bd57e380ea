"""Modified policy iteration and backward induction, for any class of functions that a Bellman backup preserves."""
