"""`star inspect`: what the reader makes of a file, as JSON."""

import json

from star.cli.invocation import Invocation
from star.inputs.problem import configured_catalogue
from star.settings import Section


def run(invocation: Invocation) -> None:
    invocation.options(Section)
    print(json.dumps(configured_catalogue(invocation.settings).describe(), indent=1))
