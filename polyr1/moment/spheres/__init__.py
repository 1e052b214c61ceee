"""Relaxations on two unit spheres, which biquadratic forms and separability share.

Read `levels.py` first, and then `bounds.py`.
"""
