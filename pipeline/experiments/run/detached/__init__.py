"""A sweep that a process on the scheduler's host runs, so that it needs no submitter.

That process is a submitter like any other. It says how far it is in a file of the store, and looks there for the order
to stop, so whoever sees the store can follow it or cancel it. Whoever does not asks the scheduler to do that.
"""
