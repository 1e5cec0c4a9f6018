"""`solve` and its kin: the registry of methods, and the choice among them."""
