"""Moves between the namings of hidden states, and one naming for all the draws."""
