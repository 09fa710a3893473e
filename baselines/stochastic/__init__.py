"""`mpc-stochastic`: at each step, dynamic programming over futures sampled from the train split.

futures    paths of load and renewables, and prices, to the episode's end
lattice    those paths and the outages as a Markov chain over a few stages
fleet      the units as a few axes of stored energy, and a short list of choices of modes
chargers   the vehicles as one of those axes
stages     the arrays that the compiled code reads
dispatch   the cost of one action (compiled)
values     the backward recursion, and the present step's choice (compiled)
"""
