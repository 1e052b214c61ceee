"""Relaxations as objects: the programs that a textbook prints, to look at, export and solve.

Read `lasserre.py` first. `primal.py` has what it shares with the relaxation of a form, and
`dual.py` is the side of the sums of squares.
"""
