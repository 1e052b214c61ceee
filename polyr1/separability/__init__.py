"""Is a matrix a sum of terms (aaᵀ)⊗(bbᵀ) with real a and b?

Read `nie_zhang.py` first, for the complete test. `decide.py` tries cheaper ones before it.
"""
