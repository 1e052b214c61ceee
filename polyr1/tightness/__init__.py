"""Is a relaxation's value p* exactly the minimum f*?

Read `lasserre.py` first. `zeros.py` proves p* = f*, and `moments.py` proves p* < f*.
"""
