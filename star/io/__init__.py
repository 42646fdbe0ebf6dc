"""Catalogue readers and stored files."""
