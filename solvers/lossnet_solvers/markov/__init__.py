"""Markov chains of networks without product form: listing their states, and solving them."""
