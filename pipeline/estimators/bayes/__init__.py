"""The method `bayes`: a Gibbs sampler over the gaps, the tables and their prior.

`hierarchy` states the model and samples the prior, with the draws of `variates`. `chains` makes a scan over all three,
and `posterior` runs the scans and sums them up. `diagnostics` and `convergence` judge whether the chains agree.
"""
