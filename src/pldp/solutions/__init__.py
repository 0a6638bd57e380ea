"""What a solve returns: a stage for each step, and the figures that sum them up."""
