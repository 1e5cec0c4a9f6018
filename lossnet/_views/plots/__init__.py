"""Plots, on matplotlib. `lossnet.plot` offers them."""
