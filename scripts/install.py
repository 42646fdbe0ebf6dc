"""Install the project for the Python that runs this, with the PyTorch that suits the machine.

PyPI's PyTorch for Linux comes with about 3 GB of CUDA 13 libraries, and has no code for GPUs older
than Turing. PyTorch's own index has the other builds. `make install` runs this.
"""

from __future__ import annotations

import os
import platform
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PIP = sys.executable, "-m", "pip"
INDEX = "https://download.pytorch.org/whl"
PYPI = "cuda"  # the name here of PyPI's build, whose version has no suffix


def unsupported() -> str | None:
    """Why nothing can be installed here, if that is so."""
    if sys.version_info < (3, 11):  # noqa: UP036
        return "Python 3.11 or later is needed: make install PYTHON=python3.11"
    if platform.system() == "Darwin" and platform.machine() != "arm64":
        return "PyTorch has no build for Intel Macs. On Apple silicon, use an arm64 Python"
    library, version = platform.libc_ver()
    if library == "glibc" and tuple(map(int, version.split(".")[:2])) < (2, 28):
        return f"PyTorch needs glibc 2.28 or later, and this system has {version}"
    return None


def output(*command: str, seconds: float) -> str:
    """What a command prints; nothing if it is missing, fails or takes too long."""
    try:
        return subprocess.run(
            command, capture_output=True, text=True, timeout=seconds, check=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return ""


def suitable_build() -> str:
    query = "--query-gpu=compute_cap,driver_version", "--format=csv,noheader"
    gpus = re.findall(r"(\d+\.\d+), (\d+)", output("nvidia-smi", *query, seconds=20))
    if not gpus:
        return "cpu"
    capabilities = [float(capability) for capability, _ in gpus]
    if min(capabilities) >= 7.5 and int(gpus[0][1]) >= 580:  # what CUDA 13 needs
        return PYPI
    return "cu126" if max(capabilities) < 10 else "cu129"


def offered(version: str, *options: str, seconds: float) -> bool:
    listing = output(*PIP, "index", "versions", "torch", *options, seconds=seconds)
    available = re.search(r"^Available versions: (.*)", listing, re.MULTILINE)
    return available is not None and version in available[1].split(", ")


def install(*arguments: str) -> bool:
    return subprocess.run([*PIP, "install", *arguments]).returncode == 0


def installed_torch() -> str:
    try:
        return metadata.version("torch")
    except metadata.PackageNotFoundError:
        return ""


def install_build(release: str, build: str) -> bool:
    """From wherever pip is set to look, or else from PyTorch's index. False if neither has it."""
    version = f"{release}+{build}"
    if offered(version, seconds=120):
        return install("--no-deps", f"torch=={version}")
    index = "--index-url", f"{os.environ.get('TORCH_INDEX') or INDEX}/{build}"
    say(f"Looking for it at {index[1]}")
    if not offered(version, *index, "--retries", "0", "--timeout", "5", seconds=15):
        return False
    return install("--no-deps", *index, f"torch=={version}")


def install_torch(release: str, choice: str) -> None:
    """Without its dependencies, which come with the project's."""
    if platform.system() != "Linux":
        return  # There is only one build.
    present = installed_torch()
    if choice == "auto" and present.partition("+")[0] == release:
        return
    build = suitable_build() if choice == "auto" else choice
    if present == (release if build == PYPI else f"{release}+{build}"):
        return
    say(f"Installing PyTorch {release}, {build} build. `make install TORCH=...` chooses another")
    if build != PYPI:
        if install_build(release, build):
            return
        if choice not in ("auto", "cpu"):
            sys.exit(f"Error: the {build} build of PyTorch {release} cannot be had")
        limit = "" if build == "cpu" else ", and runs here with trainer=cpu only"
        say(f"The {build} build cannot be had, so PyPI's is used instead{limit}")
    say("It comes with about 3 GB of CUDA libraries")
    if not install("--no-deps", f"torch==={release}"):
        sys.exit(f"Error: pip could not install PyTorch {release}; see docs/install.md")


def say(message: str) -> None:
    print(f"==> {message}", flush=True)


def main(choice: str = "auto") -> None:
    if reason := unsupported():
        sys.exit(f"Error: {reason}")
    if choice == "--check":  # Before an environment is made with this Python.
        return
    if not re.fullmatch(r"auto|cpu|cuda|cu\d+", choice):
        sys.exit(f"Error: TORCH is {choice!r}; choose auto, cpu, cuda or a build such as cu126")
    os.chdir(ROOT)
    pins = Path("constraints.txt").read_text(encoding="utf-8")
    (release,) = re.findall(r"^torch==(\S+)", pins, re.MULTILINE)
    install_torch(release, choice)
    say("Installing star-nre and its other dependencies")
    if not install(
        "--constraint", "constraints.txt", "--editable", ".[cobaya,dask,dev,docs,sweeps]"
    ):
        sys.exit("Error: pip could not install the dependencies; see docs/install.md")


if __name__ == "__main__":
    main(*sys.argv[1:])
