"""`star simulate`: one mock catalogue."""

from pathlib import Path

from star.cli.invocation import Invocation
from star.errors import ConfigError
from star.io.catalogue import write_catalogue
from star.model.simulator import mock
from star.runs.problem import (
    configured_catalogue,
    configured_prior,
    configured_simulator,
    configured_truth,
)
from star.settings import Section


class Options(Section):
    out: str


def run(invocation: Invocation) -> None:
    settings, out = invocation.settings, Path(invocation.options(Options).out).expanduser()
    prior = configured_prior(settings)
    truth = configured_truth(settings, prior)
    if settings.data and out.resolve() == Path(settings.data).expanduser().resolve():
        raise ConfigError("out: is the same file as data, which would be lost")
    survey = configured_catalogue(settings).values if settings.data else None
    simulator = configured_simulator(settings, prior, survey)
    catalogue = mock(simulator, truth, settings.survey_fraction, settings.seed)
    write_catalogue(out, simulator.columns, catalogue.astype(float))
    print(f"Wrote {len(catalogue):,} objects to {out}")
