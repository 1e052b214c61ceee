"""The checks that a status rests on, apart from certificates. Nothing here searches.

Read `identity.py` first, and then `existence.py`.
"""
