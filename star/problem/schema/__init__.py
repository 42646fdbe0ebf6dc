"""A table's columns, with their units, text and missing values, and their encoding as numbers."""
