"""A lower bound on the error of every rank-1 tensor.

Read `search.py` first, and then the two bounds, `by_minors.py` and `by_logarithms.py`.
`prover.py` writes the steps down for the exact checker.
"""
