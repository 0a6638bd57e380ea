"""What every finite model is to the engine and to the checker: a list of state-action pairs, and its graph."""
