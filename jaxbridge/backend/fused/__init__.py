"""A whole crossing as one GPU kernel, with a thread for each case. Start reading at `translation.py`."""
