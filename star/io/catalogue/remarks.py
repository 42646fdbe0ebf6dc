"""Warnings about a file that was read, but may not hold what its user thinks."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from star.io.catalogue.columns import MODULI, key
from star.io.catalogue.numbers import is_missing
from star.io.catalogue.table import TEXT, Table, listing

_OTHER_SENTINELS = (99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 9999, 99999)  # of either sign
_MEASURED = re.compile(r"[+-]?\d[\d\s,.']{0,20}[.,]\d+([ed][+-]?\d+)?", re.I)


def places(table: Table, found: dict[str, int], values: np.ndarray) -> str:
    """Show what each number chose, so that one counted from 0 does not go unseen."""
    parts = [
        f"{name} is column {position + 1}"
        + (f" (named {listing([table.names[position]])})" if table.named else "")
        + f", which starts {', '.join(f'{value:g}' for value in column[:3])}"
        for (name, position), column in zip(found.items(), values.T, strict=True)
    ]
    if 0 not in found.values():
        parts.append("the first column is not used")
    return f"of {len(table.names)} columns, counted from 1: {'; '.join(parts)}"


def repeats(names: np.ndarray, source: str) -> Iterator[str]:
    given = (np.strings.strip(names) if names.dtype == TEXT else names).tolist()
    if len(set(given)) == len(given):
        return
    counts = Counter(given)
    repeated = [str(name) for name, n in counts.items() if n > 1 and not is_missing(str(name))]
    if repeated:
        yield (
            f"object names repeat: {len(given)} rows have {len(counts)} distinct values of "
            f"{source} ({listing(repeated, 3)}); every row counts as an object of its own, unless "
            "simulator.group_by says otherwise"
        )


def numbers_as_text(labels: list[str], why: str) -> Iterator[str]:
    """Note a column that was read as text, although it is mostly decimals such as 1,234.5."""
    sample = labels[:100]
    if 2 * sum(bool(_MEASURED.fullmatch(label)) for label in sample) > len(sample):
        yield f"{why}. The whole column was read as text"


def unlisted_sentinels(values: np.ndarray, labels: list[str]) -> Iterator[str]:
    """Note a run of nines that is further from the other values than their whole range."""
    for label, column in zip(labels, values.T, strict=True):
        column = column[~np.isnan(column)]
        for extreme in sorted({column.min(), column.max()}) if column.size else ():
            if not np.isclose(abs(extreme), _OTHER_SENTINELS, rtol=1e-6).any():
                continue
            rest = column[column != extreme]
            if rest.size and np.abs(rest - extreme).min() > np.ptp(rest):
                yield (
                    f"column {label} is {extreme:g} in {len(column) - len(rest)} of its rows, far "
                    "from the others; if that marks a missing value, add it to sentinels"
                )


def magnitudes(values: np.ndarray, sources: dict[str, str], names: list[str]) -> Iterator[str]:
    if not (source := sources.get("m_hat")):
        return
    if np.isnan(magnitudes := values[:, list(sources).index("m_hat")]).all():
        return
    median = np.nanmedian(magnitudes)
    if key(source) in MODULI or 31 < median < 50:
        yield (
            f"column {source} (median {median:.1f}) looks like distance moduli, not apparent "
            "magnitudes; it suits only a model with a free offset and no selection"
        )
    elif source == "mB" and {"x1", "c"} <= set(names) and "x1" not in sources:
        yield "column mB is a light-curve fit's peak magnitude, not standardised for x1 and c"
