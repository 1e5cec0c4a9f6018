"""Event simulation. Three engines read the same blocks of customers and give the same counts.

`general` is compiled and serves every model, `lean` is its fast case for fixed demands and
Poisson arrivals, and `interpreted` is plain Python, for the user's own functions. A fourth,
`jumps`, needs no blocks where everything is exponential.
"""
