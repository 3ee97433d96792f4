"""From plans and CPTs to numbers, many times for each circuit.

`operations` runs one operation, and `scaled` does so where doubles would underflow. `passes` runs whole plans forwards
and backwards, `backtracking` reads completions off a forward pass, and `sampled_counts` draws their counts for
the Gibbs sampler. `restarts` is the E-step of EM, and `textbook` takes whole steps with it. `kept_sums` gives the
divergence between joint marginals.
"""
