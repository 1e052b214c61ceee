"""Finding a fit: least squares at rank 1, and greedy, plain or regularized fits of higher rank.

Read `least_squares.py` first, and then `higher_rank.py`.
"""
