"""Sampling the product form with independent Gibbs chains.

`gibbs` moves the chains, `intervals` turns their tallies into figures, and `control` decides how
long they run.
"""
