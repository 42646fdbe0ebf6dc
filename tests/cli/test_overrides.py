import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from star.cli.overrides import quoted


def parsed(argument):
    return OverridesParser.create().parse_overrides([quoted(argument)])[0]


@pytest.mark.parametrize(
    "key",
    ["data", "+simulator.library", "simulator.covariance", "simulator.covariance_redshifts"],
)
@pytest.mark.parametrize(
    "path",
    ["sim_fitres/*G10*", "my mocks (2)/a=b.txt", "[old] mocks/[ab]", "it's/é", "2024", "x" * 300],
)
def test_a_path_arrives_as_typed(key, path):
    assert parsed(f"{key}={path}").value() == path


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("[a,b]", ["a", "b"]),
        ("[my mocks (2)/*, run[12]/*.gz,7]", ["my mocks (2)/*", "run[12]/*.gz", "7"]),
        ("['a,b',c]", ["a,b", "c"]),
        ("[]", []),
        ("null", None),
    ],
)
def test_a_list_of_paths(typed, meant):
    assert parsed(f"simulator.library={typed}").value() == meant


@pytest.mark.parametrize("typed", ["a/*,b/*", "[a,b],[c]"])
def test_commas_still_make_a_sweep(typed):
    assert len(list(parsed(f"simulator.library={typed}").sweep_string_iterator())) == 2


def test_a_batch_systems_options_need_no_plus():
    option = parsed("cluster.options.walltime=04:00:00")
    assert option.is_force_add() and option.value() == "04:00:00"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("derived.S8=sigma8*sqrt(Om0/0.3)", "sigma8*sqrt(Om0/0.3)"),
        ("derived.x=max(a, b)", "max(a, b)"),
        ("constraints=a<b", ["a<b"]),
        ("constraints=[a < b, max(a, b) <= 3]", ["a < b", "max(a, b) <= 3"]),
        ("constraints=['a < b', \"max(a, b) < 3\"]", ["a < b", "max(a, b) < 3"]),
        ("constraints=[]", []),
    ],
)
def test_an_expression_arrives_as_typed(typed, meant):
    assert parsed(typed).value() == meant
