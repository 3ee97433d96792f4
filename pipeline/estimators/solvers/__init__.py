"""The methods that solve an optimisation problem: `c_entropy` and `global_map`."""
