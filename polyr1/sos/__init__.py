"""Sums of squares: of one polynomial, in programs with unknowns, and dual to problems on measures.

Read `decomposition.py` first. Programs with unknowns begin in `statements.py` and `solve.py`, and
problems on measures in `measures.py` and `moment_problem.py`.
"""
