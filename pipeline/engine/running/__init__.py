"""From plans and tables to numbers, many times for each circuit.

`operations` runs one operation, and `scaled` does so where doubles would underflow. `passes` runs whole plans forwards
and backwards, and `trace` reads completions off a forward pass.
"""
