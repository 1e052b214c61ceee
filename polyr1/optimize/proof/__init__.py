"""Proofs by cases: an exact identity on each region of a cover.

Read `cases.py` first.
"""
