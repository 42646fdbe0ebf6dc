"""`star simulate`: one mock catalogue."""

import os
from pathlib import Path

from star.cli.invocation import Invocation
from star.config.prior import configured_prior
from star.console import notice
from star.errors import ConfigError
from star.inputs.mock_table import mock_table
from star.inputs.problem import configured_truth
from star.io.catalogue.writer import write_mock
from star.runs.files.problem import from_files
from star.runs.files.simulator import NO_CALLS
from star.settings import Section


class Options(Section):
    out: str


def run(invocation: Invocation) -> None:
    settings, given = invocation.settings, invocation.options(Options).out
    out = Path(given).expanduser()
    if os.path.isdir(out) or given.endswith(("/", os.sep)):
        raise ConfigError(f"out: {out} is a folder; name a file, such as {out / 'mock.csv'}")
    prior = configured_prior(settings)
    if from_files(settings):
        raise ConfigError(NO_CALLS)
    truth = configured_truth(settings, prior)
    if settings.data and out.resolve() == Path(settings.data).expanduser().resolve():
        raise ConfigError("out: is the same file as data, which would be lost")
    header, catalogue = mock_table(settings, prior, truth)
    if kept := write_mock(out, header, catalogue):
        notice(f"{out} was not an untouched mock of this command, so it was moved aside to {kept}")
    noun = "rows" if settings.simulator.get("group_by") else "objects"
    print(f"Wrote {len(catalogue):,} {noun} to {out}")
