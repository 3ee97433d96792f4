"""The method `bayes`: a Gibbs sampler over the gaps, the tables and their prior."""
