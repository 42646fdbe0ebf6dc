"""The method, on arrays in memory. Start reading at `loop.py`."""
