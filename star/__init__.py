"""STAR NRE: posteriors from catalogues with selection effects."""
