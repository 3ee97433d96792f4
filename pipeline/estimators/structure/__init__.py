"""The method `structure`, which samples graphs, CPTs and missing values together."""
