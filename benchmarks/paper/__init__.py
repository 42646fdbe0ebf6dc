"""The main result of Karchev & Trotta (2025), and the cost of their own network."""
