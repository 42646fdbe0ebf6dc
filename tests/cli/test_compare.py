"""`star compare`, on the toy model."""

import pytest

from star import StarError, compare, load


@pytest.mark.usefixtures("posterior_only")
def test_it_prints_a_table_writes_a_report_and_bounds_what_cannot_be(
    star, tiny, run_copy, tmp_path
):
    data, wrong, out = tmp_path / "mock.csv", tmp_path / "<b> a=b, c", tmp_path / "report.html"
    data.write_text("d\n" + "\n".join(map(repr, load(run_copy)._run.catalogue()[:, 0].tolist())))
    code, output = star(
        "train", *tiny, f"data={data}", "simulator.population=2000", f"run_dir={wrong}"
    )
    assert code == 0, output
    out.write_text("mine")
    code, output = star("compare", run_copy, wrong, f"out={out}", "simulations=1200", "workers=1")
    assert code == 0, output
    assert "ln B against run" in output and "< -" in output and "only an upper limit" in output
    assert "It took 1,200 calls" in output and "depends on the priors' widths" in output
    assert "&lt;b&gt; a=b, c" in out.read_text() and "<b> a=b" not in out.read_text()
    assert "mine" in [path.read_text() for path in tmp_path.glob("report*")]


@pytest.mark.parametrize(
    "words, message",
    [
        (["{run}"], "two or more folders"),
        (["{run}", "{run}/."], "more than once"),
        (["{run}", "nowhere"], "nowhere holds no run"),
        (["{run}", "other", "simulator=toy"], "simulator: each run has its own"),
    ],
)
def test_wrong_commands_are_refused(star, tiny_run, words, message):
    code, output = star("compare", *(word.format(run=tiny_run) for word in words))
    assert code == 2 and message in output


def test_the_report_displaces_no_file_of_a_run(star, tiny_run, run_copy):
    code, output = star("compare", tiny_run, run_copy, f"out={run_copy / 'posterior.nc'}")
    assert code == 2 and "belongs to a run" in output


@pytest.mark.usefixtures("posterior_only")
def test_a_blinded_run_answers_nothing_that_would_give_it_away(star, tiny, run_copy):
    assert star("train", *tiny, "blind=[mu]", f"run_dir={run_copy}")[0] == 0
    result = load(run_copy)
    for ask in (
        lambda: result.log_prob({"sigma": 0.5}),
        lambda: result.reweight({"mu": {"uniform": [0, 1]}}),
        lambda: result.objects("z"),
        lambda: compare({"a": result, "b": run_copy}),
    ):
        with pytest.raises(StarError, match="star unblind"):
            ask()
