"""The method `bayes`: a Gibbs sampler over the gaps, the tables and their prior.

`hierarchy` states the model. `effects`, `node_moves`, `peaks` and `tables` are the steps that sample it, which `bundle`
takes in turn. `chains` makes a scan over all three, and `posterior` runs the scans in `stages` and gathers a `sample`.
`noise`, `diagnostics` and `convergence` judge when it may stop, and whether the chains agree.
"""
