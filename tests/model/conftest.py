import contextlib
from types import SimpleNamespace

import pytest

from star import api


class Stated(Exception):
    pass


@pytest.fixture
def stated(monkeypatch):
    """`star.infer` up to where it would train. Gives the problem and the settings."""

    def train(settings, problem, *others):
        raise Stated(problem, settings)

    def infer(*arguments, **keywords):
        try:
            api.infer(*arguments, **keywords)
        except Stated as stated:
            return stated.args

    leader = SimpleNamespace(is_rank_zero=True)
    monkeypatch.setattr(api, "assemble", lambda trainer: contextlib.nullcontext(leader))
    monkeypatch.setattr(api, "train", train)
    return infer
