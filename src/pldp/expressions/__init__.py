"""What a model says, in exact arithmetic: its numbers and its expressions. The solvers and the checker both read it."""
