"""Biquadratic forms on two spheres, and their compact relaxation.

Read `relaxation.py` first, and then `direct.py`, which solves the same relaxation without an SDP.
"""
