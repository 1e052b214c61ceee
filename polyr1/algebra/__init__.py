"""Describing a polynomial problem, and changing its variables exactly.

Read `problem.py` first, and then `polynomial.py`.
"""
