"""Filling the holes of a picture, and picture files.

Read `blocks.py` first.
"""
