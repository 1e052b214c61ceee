"""Branch and bound: the ways to split a region and to bound f on it. `verify/` keeps the tree.

Read `splits.py` first.
"""
