"""From a grid of cells to labelled entries, whether the grid was a file or a DataFrame.

Read `layout.py` first. It tells a long table (`long.py`) from a wide one (`wide.py`), in the sense
of Wickham, "Tidy Data" (2014). Before that, `headers.py` finds the table among a file's rows.
"""
