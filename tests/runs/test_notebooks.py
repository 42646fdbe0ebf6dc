"""The example notebooks and a user's habits, in one real Jupyter kernel."""

import ast
import os
import sys
import threading
from pathlib import Path

import nbformat
import psutil
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

import star

EXAMPLES = Path(__file__).parents[2] / "examples"
# One round over the whole prior is the cheapest way to a posterior that passes validation.
BUDGET = {"simulations": 2000, "workers": 1, "schedule.k": [1], "schedule.rounds": 0}
BUDGET |= {"network.feature_steps": 200}
ROUGH = {"network.feature_steps": 40, "training.epochs": 25}


class Client(NotebookClient):
    """Also keeps what was shown only for a while."""

    def process_message(self, message, cell, index):
        self.shown.append(message["content"].get("data", {}).get("text/html", ""))
        return super().process_message(message, cell, index)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebooks")


@pytest.fixture(scope="module")
def kernel(folder):
    manager = KernelManager(client_class="jupyter_client.AsyncKernelClient")
    manager.kernel_spec.argv[0] = sys.executable
    environment = os.environ | {"IPYTHONDIR": str(folder / "ipython")}
    environment.pop("MPLBACKEND", None)  # A command that ran in this process has set it.
    manager.start_kernel(cwd=folder, env=environment)
    yield manager
    manager.shutdown_kernel(now=True)


def execute(kernel, cells, **options):
    """Gives all outputs that stay, and all HTML that was ever shown."""
    cells = [nbformat.v4.new_code_cell(cell) for cell in cells]
    client = Client(nbformat.v4.new_notebook(cells=cells), kernel, timeout=600, **options)
    client.shown = []
    client.execute()
    client.kc.stop_channels()
    return [output for cell in cells for output in cell.outputs], "".join(client.shown)


def code_of(name, **settings):
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", 4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    assert ast.parse(cells[0].source).body[0].targets[0].id == "BUDGET"
    return ["%reset -f", f"BUDGET = {BUDGET | settings}", *(cell.source for cell in cells[1:])]


def run_example(kernel, name, **settings):
    outputs, shown = execute(kernel, code_of(name, **settings))
    forms = [output.get("data", {}) for output in outputs]
    assert any("image/png" in form for form in forms)
    assert any("<th>68 % interval</th>" in form.get("text/html", "") for form in forms)
    assert "<progress" in shown and "<progress" not in str(outputs)
    assert "ipywidgets" not in str(outputs) and "\\x1b[?25" not in str(outputs)


def assert_near(posterior, **truth):
    """Each name has the true value, and a width of two thirds of its prior's or less."""
    for name, (value, most) in truth.items():
        assert abs(posterior[name].mean() - value) < 3.5 * posterior[name].std() < 3.5 * most


@pytest.mark.slow
def test_a_first_posterior_on_two_workers_is_reused_if_its_cell_is_run_again(kernel, folder):
    run_example(kernel, "1_first_posterior", workers=2, **ROUGH)
    assert_near(star.load(folder / "runs/python"), mu=(0.5, 0.15), sigma=(0.8, 0.1))
    again = str(execute(kernel, code_of("1_first_posterior", **ROUGH)[1:3])[0])
    assert "network reused" in again and "trained in" not in again


@pytest.mark.slow
def test_a_luminosity_function_is_validated(kernel, folder):
    run_example(kernel, "2_luminosity_function", simulations=10_000, tolerance=0.2)
    posterior = star.load(folder / "runs/luminosity")
    assert posterior.verdict.passed and posterior.verdict.checks["coverage"]["passed"]
    assert_near(posterior, galaxies=(600, 170), L_star=(1.2, 0.35), light=(360, 50))


def test_the_light_curves_are_a_long_table_of_triggered_objects(kernel):
    """Its training takes minutes, and is left out."""
    cells = code_of("4_light_curves")
    facts = "print(*sorted(set(catalogue.band)), (catalogue.flux > 5 * catalogue.error)"
    outputs = execute(kernel, [*cells[:4], f"{facts}.groupby(catalogue.object).sum().min())"])[0]
    assert outputs[-1].text == "g i r 2\n"


@pytest.mark.slow
def test_supernovae_narrow_a_chain(kernel, folder):
    run_example(kernel, "3_supernovae_with_a_chain", **ROUGH)
    posterior = star.load(folder / "runs/supernovae")
    assert_near(posterior, w0=(-1, 0.15), M=(-19.3, 0.05))
    assert posterior["Ode0"] == pytest.approx(1 - posterior["Om0"])
    assert posterior.to_getdist().paramNames.parWithName("Ode0").isDerived


@pytest.mark.slow
def test_models_are_compared_and_objects_are_calibrated(kernel):
    cells = code_of("5_after_the_posterior", **ROUGH)
    facts = 'print(comparison.summary()["mixed"]["probability"], combined["M"].std())'
    outputs = execute(kernel, [*cells, facts])[0]
    probability, width = map(float, outputs[-1].text.split())
    assert probability > 0.7 and width < 0.015
    assert float(outputs[-2].data["text/plain"]) == pytest.approx(0.68, abs=0.08)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2


STUCK = """
import os, pathlib, time, star
KERNEL = os.getpid()

def wait():
    if os.getpid() != KERNEL:
        pathlib.Path(f"worker-{os.getpid()}").touch()
        time.sleep(600)
    return 0

star.infer(
    lambda theta, rng: rng.normal(theta["a"] + wait(), 1, 9), [0.5] * 9, {"a": {"uniform": [0, 1]}},
    run_dir="stuck", settings={"workers": 2},
)
"""


def test_an_interrupted_cell_leaves_no_worker(kernel, folder):
    def interrupt():
        while len(list(folder.glob("worker-*"))) < 2:
            if ended.wait(0.1):
                return
        kernel.interrupt_kernel()

    ended = threading.Event()
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        outputs, _ = execute(kernel, [STUCK], allow_errors=True)
    finally:
        ended.set()
    assert outputs[-1]["ename"] == "KeyboardInterrupt"
    workers = [int(path.name.removeprefix("worker-")) for path in folder.glob("worker-*")]
    assert len(workers) == 2 and not any(map(psutil.pid_exists, workers))
    assert kernel.is_alive()
