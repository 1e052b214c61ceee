"""The mathematics of one relaxation: build it, solve it, check it, and extract points.

Read `builder.py` first.
"""
