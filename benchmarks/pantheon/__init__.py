"""The Pantheon supernovae, beside their published analysis."""
