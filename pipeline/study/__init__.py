"""A case, and running methods and metrics on one. Nothing here needs Dask, or reads a file of the user's."""
