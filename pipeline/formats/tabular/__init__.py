"""Data as files and frames hold them, and how their columns and values are matched to a network."""
