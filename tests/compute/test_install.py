"""The installer's choices, with pip and nvidia-smi replaced. Nothing is downloaded."""

import importlib.util
import os
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "install.py"
MIRROR = "file:///mirror"
V100, A100 = "7.0, 580.65.06\n", "8.0, 580.65.06\n"


@pytest.fixture
def installer(monkeypatch):
    spec = importlib.util.spec_from_file_location("install", SCRIPT)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setenv("TORCH_INDEX", MIRROR)
    monkeypatch.setattr("platform.system", lambda: "Linux")
    return module


@pytest.fixture
def machine(installer, monkeypatch):
    """Install PyTorch 2.0 on an imagined machine. Gives the commands that were run."""

    def install(choice="auto", gpus="", configured="2.1+cpu, 2.0", mirror=True, present=""):
        commands = []

        def run(command, **options):
            commands.append(line := " ".join(command))
            if command[0] == "nvidia-smi" and not gpus:
                raise FileNotFoundError
            if MIRROR in line and not mirror:
                raise subprocess.TimeoutExpired(command, options["timeout"])
            versions = "2.0+cpu, 2.0+cu126, 2.0+cu129" if MIRROR in line else configured
            text = gpus if command[0] == "nvidia-smi" else f"Available versions: {versions}\n"
            return subprocess.CompletedProcess(command, 0, text)

        monkeypatch.setattr(subprocess, "run", run)
        monkeypatch.setattr(installer, "installed_torch", lambda: present)
        installer.install_torch("2.0", choice)
        return commands

    return install


def test_a_cpu_build_that_pip_already_offers_is_taken_with_no_other_index(machine):
    commands = machine(configured="2.1, 2.0+cpu, 2.0")
    assert commands[-1].endswith("install --no-deps torch==2.0+cpu")
    assert not any("--index-url" in command for command in commands)


@pytest.mark.parametrize(
    ("situation", "ending"),
    [
        ({}, f"{MIRROR}/cpu torch==2.0+cpu"),
        ({"gpus": A100}, "torch===2.0"),
        ({"gpus": A100 + V100}, f"{MIRROR}/cu126 torch==2.0+cu126"),
        ({"gpus": "8.0, 535.104.05\n"}, "torch==2.0+cu126"),
        ({"gpus": "12.0, 575.51\n"}, "torch==2.0+cu129"),
        ({"gpus": A100, "choice": "cpu"}, "torch==2.0+cpu"),
        ({"choice": "cuda", "present": "2.0+cpu"}, "torch===2.0"),
        ({"present": "1.9+cpu"}, "torch==2.0+cpu"),
    ],
)
def test_the_build_suits_the_machine(machine, situation, ending):
    assert machine(**situation)[-1].endswith(ending)


def test_an_unreachable_index_is_tried_once_and_the_large_download_is_announced(machine, capsys):
    commands = machine(mirror=False)
    assert sum(MIRROR in command for command in commands) == 1
    assert commands[-1].endswith("torch===2.0") and "3 GB" in capsys.readouterr().out


def test_a_named_gpu_build_is_never_replaced_by_another(machine):
    with pytest.raises(SystemExit, match="cu126 build"):
        machine("cu126", mirror=False)


def test_an_earlier_choice_is_kept(machine):
    assert machine(present="2.0+cu126") == machine("cuda", present="2.0") == []


@pytest.mark.parametrize(
    ("system", "processor", "library", "cause"),
    [("Darwin", "x86_64", ("", ""), "Intel"), ("Linux", "x86_64", ("glibc", "2.17"), "glibc")],
)
def test_an_unsupported_platform_is_named(
    installer, monkeypatch, system, processor, library, cause
):
    for name, value in {"system": system, "machine": processor, "libc_ver": library}.items():
        monkeypatch.setattr(f"platform.{name}", lambda value=value: value)
    with pytest.raises(SystemExit, match=cause):
        installer.main("--check")


def test_the_real_pip_lists_a_folder_as_we_read_it(installer, monkeypatch, tmp_path):
    pytest.importorskip("pip")
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_DISABLE_PIP_VERSION_CHECK", "1")
    (tmp_path / "torch").mkdir()
    wheel = "torch-2.0+cpu-py3-none-any.whl"
    (tmp_path / "torch" / "index.html").write_text(f'<!DOCTYPE html><a href="{wheel}">{wheel}</a>')
    assert installer.offered("2.0+cpu", "--index-url", tmp_path.as_uri(), seconds=120)
