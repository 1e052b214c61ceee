"""The gate: all that a status rests on, apart from certificates. Routes propose, and this decides.

Read `evidence.py` first, and then `judge.py`. Each other file turns one kind of proposal into
evidence, and opens with its argument. They trust only the exact arithmetic of `algebra/`.
"""
