"""Branch and bound: the tree of regions, and the ways to split a region and to bound f on it.

Read `tree.py` first, and then `region.py`.
"""
