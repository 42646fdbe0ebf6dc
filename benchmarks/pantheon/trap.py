"""`simulator=snana` with each object's error bar as one more modelled column: a known trap.

The simulated error bars are not quite the real ones, and they grow with distance, so a network
reads a wrong distance from them. `star validate` should say that the answer rests on `mu_err`.

    python -m star train experiment=pantheon run_dir=runs/trap \\
        simulator._target_=benchmarks.pantheon.trap.WithErrorBar \\
        data=Pantheon/data_fitres/Ancillary_G10.FITRES.gz \\
        'simulator.library=Pantheon/sim_fitres/*G10*'
    python -m star validate run_dir=runs/trap
"""

import numpy as np

from star.problem.cuts import Drop, Selection
from star.simulators.snana import Snana
from star.simulators.snana_library import Library

ALPHA, BETA = 0.154, 3.1
FIT_ERRORS = "mBERR", "x1ERR", "cERR", "x0", "COV_x1_c", "COV_x1_x0", "COV_c_x0"


def variance(table):
    """Of mB + α x1 − β c [mag²], from the light-curve fit's covariance."""
    m, x1, c, x0, x1_c, x1_x0, c_x0 = (table[name] for name in FIT_ERRORS)
    mag_per_x0 = -2.5 / (np.log(10) * x0)
    mixed = mag_per_x0 * (ALPHA * x1_x0 - BETA * c_x0) - ALPHA * BETA * x1_c
    return m**2 + (ALPHA * x1) ** 2 + (BETA * c) ** 2 + 2 * mixed


def error_bar(table):
    """A covariance that is not positive gets the least error that fits have, 0.01 mag."""
    return np.sqrt(np.maximum(variance(table), 0.01**2))


class ErrorBarLibrary(Library):
    fitted = (*Library.fitted, *FIT_ERRORS)

    def measured(self, table):
        return super().measured(table) | {"ln mu_err": np.log(error_bar(table))}


class WithErrorBar(Snana):
    columns = (*Snana.columns[:-1], "mu_err", "mB")
    library_kind = ErrorBarLibrary

    def model(self, theta, given, rows, rng):
        objects = super().model(theta, given, rows, rng)
        objects[:, -2] = np.exp(objects[:, -2])
        return objects

    @classmethod
    def select_from_file(cls, read, settings):
        table, drops = super().select_from_file(
            lambda columns, *others: read([*columns, *FIT_ERRORS], *others), settings
        )
        negative = Drop("whose fit has a negative variance", variance(table) <= 0, asked=False)
        return Selection(table | {"mu_err": error_bar(table)}, [*drops, negative])
