"""The routes of `minimize`. Each says which problems it accepts, and proposes evidence in steps.

Read `hierarchy.py` first.
"""
