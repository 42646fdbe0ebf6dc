"""The manual's example of an external program as the simulator."""

import re
import sys
from pathlib import Path

import pytest

from star.errors import SimulatorError
from star.problem.plugins import wrap
from star.problem.priors.prior import Prior
from star.problem.simulator import simulate


def test_the_manuals_external_program(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "own-simulator.md").read_text(encoding="utf-8")
    program = tmp_path / "my survey.py"
    program.write_text(
        "import random, sys\n"
        "given = dict(zip(sys.argv[1::2], sys.argv[2::2]))\n"
        "rate, x = float(given['--rate']), random.Random(given['--seed']).random()\n"
        "if rate < 0: sys.exit('negative rate')\n"
        "open(given['--out'], 'w').write(f'rate,x\\n{rate},{x}\\n')\n"
    )
    namespace = {}
    exec(re.search(r"```python\n(import subprocess.*?)```", manual, re.DOTALL)[1], namespace)
    options = {"program": [sys.executable, "-S", str(program)]}
    simulator = wrap(
        namespace["simulate"],
        Prior({"rate": {"uniform": [0, 1]}}),
        ["x", "rate"],
        options,
        (),
        None,
    )
    first, same, other = (simulate(simulator, {"rate": 0.1}, 1, seed)[0] for seed in (1, 1, 2))
    assert first[1] == 0.1 and first[0] == same[0] != other[0]
    with pytest.raises(SimulatorError, match="negative rate"):
        simulate(simulator, {"rate": -1}, 1, 0)
