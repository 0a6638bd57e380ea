"""An anytime search from the start belief, with true bounds on both sides."""
