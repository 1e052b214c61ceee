"""Is a matrix a sum of terms (aaᵀ)⊗(bbᵀ) with real a and b?

Read `nie_zhang.py` first, for the complete test, and then `on_range.py`, which makes it small.
`decide.py` tries cheaper tests before it.
"""
