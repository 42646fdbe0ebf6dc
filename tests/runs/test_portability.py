"""What other Pythons and Apple's GPUs would refuse, checked without them."""

import argparse
import re
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
import torchgen
import yaml
from hydra._internal.utils import get_args_parser
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from star.core.sampling.ancestral import draw
from star.core.sampling.fuzzy import jump
from star.store.folder import Run

DEEP_SET = "network.featuriser=[8]", "network.widths=[16]", "network.embedding=[8,4]"
COPIES = {"to", "_to_copy", "lift_fresh", "detach", "resolve_conj", "resolve_neg"}  # as with NumPy


def test_commands_pass_the_check_of_help_texts_in_python_3_14(star, monkeypatch):
    """Its `add_argument` looks for a % in each help, which Hydra's lazy one cannot answer."""
    add = argparse.ArgumentParser.add_argument

    def add_and_check(self, *names, **options):
        action = add(self, *names, **options)
        if action.help and not hasattr(action.help, "__contains__"):
            raise ValueError("badly formed help string")
        return action

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_and_check)
    code, output = star("train", "--cfg", "job")
    assert code == 0 and "run_dir:" in output
    code, output = star("train", "--hydra-help")
    assert code == 0 and "Install or Uninstall shell completion" in output
    with pytest.raises(ValueError, match="badly formed"):
        get_args_parser()


@pytest.fixture(scope="module")
def absent_on_mps():
    """The operations that PyTorch's own table gives a kernel on the CPU, and none on MPS."""
    table = Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml"
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    entries = {e["func"].partition("(")[0]: e for e in yaml.load(table.read_bytes(), loader)}

    def backends(entry):
        own = set(re.findall(r"\w+", " ".join(entry.get("dispatch", ()))))
        delegate = entry.get("structured_delegate")
        return own | backends(entries[delegate]) if delegate else own

    return {
        name
        for name, entry in entries.items()
        if "CPU" in (found := backends(entry))
        and not any(key == "MPS" or key.startswith("Composite") for key in found)
    }


class Unportable(TorchDispatchMode):
    """Notes the operations that MPS could not run. It has no float64 either."""

    def __init__(self, absent):
        super().__init__()
        self.absent, self.found, self.count = absent, set(), 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result, name = operation(*args, **kwargs or {}), operation.name().removeprefix("aten::")
        self.count += 1
        if name in self.absent:
            self.found.add(name)
        double = any(getattr(x, "dtype", None) == torch.float64 for x in tree_leaves(result))
        if double and name.partition(".")[0] not in COPIES:
            self.found.add(f"{name} in float64")
        return result


def test_the_check_sees_what_mps_lacks(absent_on_mps):
    with Unportable(absent_on_mps) as watch:
        torch.ones(2).take(torch.tensor([0])) + torch.tensor(np.ones(1))
    assert {"take", "add.Tensor in float64"} <= watch.found


@pytest.mark.parametrize(
    "network",
    [(), ("network=conditioned", *DEEP_SET), ("network=paper", *DEEP_SET)],
    ids=["default", "conditioned", "paper"],
)
def test_training_uses_only_what_mps_has(star, tiny, tmp_path, monkeypatch, absent_on_mps, network):
    watch, fit = Unportable(absent_on_mps), lightning.Trainer.fit

    def fit_and_stop(*arguments):
        with watch:
            fit(*arguments)
        raise SystemExit(0)

    monkeypatch.setattr(lightning.Trainer, "fit", fit_and_stop)
    code, output = star("train", *tiny, *network, "training.epochs=1", f"run_dir={tmp_path}")
    assert code == 0 and watch.count > 0, output
    assert watch.found == set()


def test_sampling_uses_only_what_mps_has(tiny_run, absent_on_mps):
    run, rng = Run.open(tiny_run), np.random.default_rng(0)
    model, catalogue = run.model(), rng.normal(size=(50, len(run.manifest["columns"])))
    sets = model.describe([catalogue])
    with Unportable(absent_on_mps) as watch:
        theta = draw(model, sets, 8, 4, rng).theta
        jump(model, theta[0], sets, rng)
        model.log_prob(theta, sets)
    assert watch.count > 0 and watch.found == set()
