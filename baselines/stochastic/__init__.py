"""`mpc-stochastic`: at each step, dynamic programming over futures sampled from the train split.

agent      from an observation to futures, and from the plans to setpoints
futures    paths of load and renewables, and prices, to the episode's end
lattice    those paths and the outages as a Markov chain over a few stages
stores     the stores as a few axes of energy
chargers   the vehicles as one of those axes
modes      a short list of choices of modes
cases      the network's states, with their losses and voltage limits
planner    one island's decision
arrays     what the compiled code reads
dispatch   the cost of one action (compiled)
values     the backward recursion, and the present step's choice (compiled)
"""
