"""The method `bayes`: a Gibbs sampler over the missing values, the CPTs and their prior.

`prior` states the model and samples it, and `tables` draws the CPTs. `batch` takes those steps in turn, and `chains`
adds the missing values to make an iteration. `run` makes the iterations in `stages`, and gathers them in a `trace`.
`judging` says when it may stop, and whether the chains agree; `remedies` are for when they will not. `hidden` has the
moves and the labels of hidden states, and `unseen` the caution about states that no row shows.
"""
