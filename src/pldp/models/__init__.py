"""POMDPs, general programs and the models of the paper, with their validation."""
