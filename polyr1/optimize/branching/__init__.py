"""The regions of branch and bound: how one is split, and how it gets a sound bound.

Read `region.py` first, and then `products.py`.
"""
