"""What every layer shares: array checks, printing, files, deadlines and the base of all results.

The files do not depend on each other much. Read `arrays.py` first.
"""
