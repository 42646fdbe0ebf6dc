"""Redo a stage's last truncation: `python truncate.py stage=k5`. The same as `star truncate`."""

import sys

from star.cli.main import main

if __name__ == "__main__":
    main(["truncate", *sys.argv[1:]])
