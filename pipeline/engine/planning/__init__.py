"""From data to plans, once for each circuit.

`components` splits the rows into connected groups of gaps. For each pattern of gaps, `tree` searches for a cheap order
in which to multiply its tables, and `plan` writes that order down as operations.
"""
