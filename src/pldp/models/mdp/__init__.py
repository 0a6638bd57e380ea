"""A finite Markov decision process, and the ways to give one."""
