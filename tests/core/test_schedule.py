from types import SimpleNamespace

import pytest

from star.core.options import Schedule
from star.core.schedule import Scheduler

DEFAULTS = dict(k=[50, 5, 1], rounds=2, auto=False, least_shrink=5, most_rounds=4, extra_rounds=2)


def walk(volumes=(), pressed=(), contraction=(), **changes):
    scheduler = Scheduler(Schedule(**DEFAULTS | {"rounds_k1": None} | changes, focus=None))
    rounds = []
    while step := scheduler.wanted(rounds):
        n = len(rounds)
        truncation = SimpleNamespace(
            log_volume=volumes[n] if n < len(volumes) else -100,
            pressed=n in pressed,
            contraction=contraction[n] if n < len(contraction) else 2.2,
        )
        drawn = SimpleNamespace(proposal=SimpleNamespace(focus=None), sizes=[1])
        rounds.append(SimpleNamespace(step=step, truncation=truncation, simulations=drawn, size=1))
    assert rounds[-1].step.last
    return [done.step.k for done in rounds]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [50, 50, 5, 5, 1, 1, 1]),
        ({"k": [20, 1], "rounds": [3, 0]}, [20, 20, 20, 1]),
        ({"rounds": 1, "rounds_k1": 2}, [50, 5, 1, 1, 1]),
        ({"k": [1], "rounds": 0}, [1]),
        ({"until_settled": True, "contraction": [20, 9, 6, 3]}, [50, 5, 1, 1, 1]),
        ({"until_settled": True, "k": [1], "contraction": [20] * 4}, [1] * 5),
        ({"until_settled": True, "k": [1], "contraction": [2, 9, 9, 9]}, [1] * 4),
        ({"pressed": [1, 7]}, [50, 50, 50, 5, 5, 1, 1, 1, 1]),
        ({"pressed": range(99)}, [50, 50, 50, 50, 5, 5, 1, 1, 1]),
        ({"auto": True, "volumes": [0, -3, -4, -9, -9, -15, -15]}, [50, 50, 50, 5, 5, 1, 1, 1]),
        ({"auto": True, "k": [1], "volumes": [0, -3, -6, -9, -12]}, [1] * 5),
    ],
)
def test_the_order_of_rounds(changes, expected):
    assert walk(**changes) == expected
