"""Catalogues in files: read whatever a user has, write plain CSV."""

from star.io.catalogue.reader import Catalogue, read_catalogue
from star.io.catalogue.writer import write_catalogue

__all__ = ["Catalogue", "read_catalogue", "write_catalogue"]
