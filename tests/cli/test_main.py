import sys

import pytest


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["--help"], 0),
        (["train", "--cfg", "job"], 0),
        (["train", "trainig.epochs=3"], 2),
        (["train", "seed=-1"], 2),
    ],
    ids=["help", "success", "refused by Hydra", "refused by the command"],
)
def test_a_command_leaves_the_programs_arguments_as_they_were(star, monkeypatch, arguments, code):
    monkeypatch.setattr(sys, "argv", argv := ["script.py", "--mine"])
    assert star(*arguments)[0] == code
    assert sys.argv is argv and argv == ["script.py", "--mine"]
