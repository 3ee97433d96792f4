"""From data to plans, once for each circuit.

`components` splits the rows into connected groups of missing values. For each pattern of them, `tree` searches for a
cheap order in which to multiply its CPTs, and `plan` writes that order down as operations. For EM, `tiling` recasts
the large ones as matrix products.
"""
