"""Problems on measures, solved through their duals, which are programs with unknowns.

Read `duality.py` first.
"""
