"""U_a, U_δ and U_* for each form of cost function."""
