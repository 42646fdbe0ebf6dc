import contextlib
from types import SimpleNamespace

import pytest

from star import api


@pytest.fixture
def stated(monkeypatch):
    """`star.infer` up to where it would train. Gives the problem and the settings."""

    def train(settings, problem, *others):
        return SimpleNamespace(warnings=[], posterior=lambda: (problem, settings))

    leader = SimpleNamespace(leads=True)
    monkeypatch.setattr(api, "assemble", lambda trainer: contextlib.nullcontext(leader))
    monkeypatch.setattr(api, "train", train)
    return api.infer
