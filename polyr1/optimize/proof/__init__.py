"""Proofs in rational arithmetic: identities of squares, real roots, and subdivision.

Read `tree.py` first.
"""
