"""The methods that the field compares against: deletion, hard EM, and pyAgrum's EM."""
