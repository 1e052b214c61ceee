"""Finding feasible points, and rays along which the objective falls.

Read `feasible.py` first.
"""
