"""The kinds of value function, as a solution stores them and looks them up."""
