"""`minimize` and `certify`: a schedule of routes that gather points and bounds until they meet.

Read `schedule.py` first, and then `routes/hierarchy.py`.
"""
