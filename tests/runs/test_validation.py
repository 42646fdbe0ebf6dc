import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import torch

from star.checks.check import Check
from star.core.estimators.mixture import MixtureNetwork
from star.inputs.problem import stored_problem
from star.io.arrays import write_json
from star.io.catalogue import write_catalogue
from star.io.posterior import write_posterior
from star.runs.validation import validate
from star.samples import Samples
from star.store.baselines import run_baselines
from star.store.fingerprint import digest
from star.store.folder import Run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)

    @property
    def text(self):
        return "".join(self.texts)


@pytest.fixture
def folder(toy_run, tmp_path, brief_sharpness):
    return Path(shutil.copytree(toy_run, tmp_path / "run"))


def failed(folder):
    validation = json.loads((folder / "validation.json").read_text())
    names = {check["name"] for check in validation["checks"] if not check["passed"]}
    assert validation["passed"] is (not names)
    return names


def test_a_sound_run_passes_and_its_report_says_so_first(star, folder, request):
    code, output = star("validate", f"run_dir={folder}")
    assert (code, failed(folder)) == (0, set()), output
    assert "pass  consistency: No part" in output and "No misfit was found" in output
    checks = json.loads((folder / "validation.json").read_text())["checks"]
    guard = f"up to {Run.open(folder).rounds[-1]['lost_variance']:.1%} of a variance"
    assert any(guard in check["finding"] for check in checks)  # The run judged the same draws.
    assert star("report", f"run_dir={folder}")[0] == 0
    page = Page(folder / "report.html")
    sections = [
        "Passed",
        "Results",
        r"\begin{tabular}",
        "The posterior\n",
        "How the stages",
        "prediction",
        "Checks",
        "Baselines",
        "Seed 0",
    ]
    places = [page.text.index(section) for section in sections]
    assert places == sorted(places)
    assert len(page.addresses) == 12
    assert all(address.startswith("data:image/png") for address in page.addresses)

    request.getfixturevalue("blank_figures")
    posterior = Run.open(folder).posterior()
    write_posterior(folder / "posterior.nc", Samples(posterior.names, posterior.chains + 0.04), {})
    assert star("report", f"run_dir={folder}")[0] == 0
    assert "Not validated" in Page(folder / "report.html").text
    assert star("validate", f"run_dir={folder}", "replicates=400")[0] == 1
    assert "agreement" in failed(folder)
    assert star("report", f"run_dir={folder}")[0] == 0
    assert "do not use this posterior" in Page(folder / "report.html").text


@pytest.mark.usefixtures("blank_figures")
def test_an_advisory_check_is_shown_and_never_fails_a_run(star, run_copy, monkeypatch):
    advice = Check("extra", False, 2, "a ratio", "Found.", "Act.", {}, "Too wide.", advisory=True)
    monkeypatch.setattr("star.runs.validation._network_checks", lambda *_: [advice])
    code, output = star("validate", f"run_dir={run_copy}", "replicates=400")
    assert (code, failed(run_copy)) == (0, set()), output
    assert "note  extra (advisory): Too wide." in output
    assert star("report", f"run_dir={run_copy}")[0] == 0
    text = Page(run_copy / "report.html").text
    assert text.index("Passed") < text.index("Too wide. Act.") < text.index("Results")


@pytest.mark.parametrize("passed", [True, False])
@pytest.mark.usefixtures("blank_figures")
def test_checks_stored_by_the_first_release_are_reported(star, run_copy, passed):
    check = {"name": "coverage", "passed": passed, "number": 0.4321, "measure": "an error"}
    check |= {"finding": "Found.", "advice": "Act.", "plot": "validation/coverage.png"}
    posterior = digest(Run.open(run_copy).posterior().chains)
    stored = {"passed": passed, "posterior": posterior, "checks": [check]}
    write_json(run_copy / "validation.json", stored)
    assert star("report", f"run_dir={run_copy}")[0] == 0
    text = Page(run_copy / "report.html").text
    assert ("Passed" in text) == passed and text.index("Found. Act.") < text.index("0.4321")


@pytest.mark.usefixtures("blank_figures")
def test_a_misfit_that_leaves_the_answer_alone_still_fails_and_says_so(star, folder):
    run = Run.open(folder)
    problem = stored_problem(run)
    rounded = replace(problem, catalogue=(np.floor(problem.catalogue / 0.3) + 0.5) * 0.3)
    validate(run, rounded, run.settings.model_copy(update={"workers": 1}), replicates=400)
    assert "misspecification" in failed(folder) and "consistency" not in failed(folder)
    assert star("report", f"run_dir={folder}")[0] == 0
    text = Page(folder / "report.html").text
    assert text.index("Failed") < text.index("not seen to move") < text.index("Results")


@pytest.mark.usefixtures("blank_figures")
def test_an_overconfident_network_fails(star, folder, monkeypatch):
    sound = MixtureNetwork._mixture

    def narrowed(*arguments):
        mixture = sound(*arguments)
        return mixture._replace(scales=0.75 * mixture.scales)

    monkeypatch.setattr(MixtureNetwork, "_mixture", narrowed)
    assert star("validate", f"run_dir={folder}", "replicates=400")[0] == 1
    assert {"calibration", "coverage"} <= failed(folder)


def test_training_warns_of_a_misfit_and_the_report_escapes_users_text(star, tiny, tmp_path):
    data, folder = tmp_path / "<script>alert(1)<b>.csv", tmp_path / "run"
    write_catalogue(data, ["d"], np.random.default_rng(0).choice([0.1, 0.8], (100, 1)))
    label = "labels.mu='<iframe>\\frac{'"
    code, output = star("train", *tiny, f"data={data}", f"run_dir={folder}", label)
    assert code == 0, output
    assert "Warning: The simulator does not reproduce" in output and "`star validate`" in output
    assert star("report", f"run_dir={folder}")[0] == 0
    page = Page(folder / "report.html")
    assert data.name in page.text and "Warning from training" in page.text
    assert page.tags.isdisjoint({"script", "iframe"})


@pytest.mark.parametrize("command", ["validate", "report"])
@pytest.mark.usefixtures("blank_figures")
def test_an_unfinished_run_is_told_which_command_finishes_it(star, run_copy, command):
    assert star("truncate", f"run_dir={run_copy}", "stage=k5", "truncation.enlarge=2")[0] == 0
    code, output = star(command, f"run_dir={run_copy}")
    assert code == 2
    assert "k = 1 is missing" in output and "star train experiment=tiny" in output
    assert "star train run_dir=" in star(command, f"run_dir={run_copy / 'nowhere'}")[1]


def test_a_command_cannot_contradict_its_run(star, tiny_run):
    code, output = star("baseline", f"run_dir={tiny_run}", "survey_fraction=2")
    assert code == 2
    assert output.startswith("Error: survey_fraction: the run")


@pytest.mark.usefixtures("blank_figures")
def test_a_data_file_is_matched_to_its_run_by_content(star, run_copy):
    data, folder = run_copy / "moved.csv", f"run_dir={run_copy}"
    for mu, code in ((0.0, 0), (0.5, 2)):
        assert star("simulate", "simulator=toy", f"out={data}", f"truth.mu={mu}")[0] == 0
        assert star("truncate", folder, f"data={data}")[0] == code


def test_a_baseline_of_another_model_is_not_shown(folder):
    run = Run.open(folder)
    assert list(run_baselines(run)) == ["exact"]
    run.manifest["settings"]["simulator"]["noise"] = 0.4
    assert run_baselines(run) == {}


def test_a_run_from_a_gpu_opens_on_any_machine(tiny_run):
    run = Run.open(tiny_run)
    assert run.model("cuda").estimator.factor.is_cuda == torch.cuda.is_available()


@pytest.mark.usefixtures("blank_figures")
def test_truncating_cannot_skip_the_closing_check_of_the_fit(star, run_copy):
    run = Run.open(run_copy)
    Run(run_copy, run.manifest | {"result": None}).save()
    code, output = star("truncate", f"run_dir={run_copy}", "truncation.enlarge=2")
    assert code == 2 and "star train" in output


def test_an_empty_catalogue_gets_a_posterior_and_a_report(star, tiny, tmp_path):
    code, output = star("train", *tiny, f"run_dir={tmp_path}", "truth.mu=-0.95", "truth.sigma=0.05")
    assert code == 0 and "a mock of 0 objects" in output
    assert Run.open(tmp_path).posterior()["mu"].mean() < -0.5
    assert star("report", f"run_dir={tmp_path}")[0] == 0


@pytest.mark.usefixtures("blank_figures")
def test_a_run_that_a_misfit_stops_says_so_and_fails_validation(star, tiny, tmp_path):
    data, folder = tmp_path / "lumps.csv", f"run_dir={tmp_path}"
    write_catalogue(data, ["d"], np.random.default_rng(0).choice([0.1, 0.8], (100, 1)))
    failing = "truncation.max_steps=30", "network=pooled"  # Its last round runs emcee.
    code, output = star("train", *tiny, f"data={data}", folder, *failing)
    assert code == 2 and "The likely cause: The simulator does not reproduce" in output
    assert star("validate", folder)[0] == 1
    assert failed(tmp_path) == {"misspecification"}
    assert json.loads((tmp_path / "validation.json").read_text())["misfit"] == "untested"
    assert "could not finish" in star("report", folder)[1]
