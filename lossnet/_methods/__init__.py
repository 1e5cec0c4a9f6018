"""The ways to answer a network, and the choice among them."""
