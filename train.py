"""Run the schedule: `python train.py stage=k5`. The same as `star train`."""

import sys

from star.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
