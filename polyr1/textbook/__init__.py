"""Relaxations as objects: the programs that a textbook prints, to look at, export and solve.

Read `lasserre.py` first.
"""
