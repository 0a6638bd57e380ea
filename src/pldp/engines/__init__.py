"""The solvers. Each has a folder, with its kernels and the prover that finds its certificates."""
