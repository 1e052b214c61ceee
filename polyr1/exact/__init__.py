"""Positivstellensatz certificates in rational arithmetic: their format, and their checker.

Read `check.py` first. It stands alone.
"""
