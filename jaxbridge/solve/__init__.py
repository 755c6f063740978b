"""The one way to solve a system. Start reading at `solve.py`."""
