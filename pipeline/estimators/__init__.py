"""EM, the selectors, `bayes` and the solvers."""
