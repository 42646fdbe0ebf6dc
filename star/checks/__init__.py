"""Checks of a posterior that need no likelihood."""
