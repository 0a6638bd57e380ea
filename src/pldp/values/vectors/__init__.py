"""A POMDP's alpha vectors, and the lower bounds that a search keeps beside them."""
