"""Which of a file's columns is meant. Where two could be, the user chooses."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from star.errors import CatalogueError
from star.io.catalogue.table import Table, listing

Wanted = Sequence[set[str]]  # for each column sought, the keys of the names it may have

# All as `key` gives them.
MODULI = {"mu", "mush0es", "muobs", "distmod", "distancemodulus"}
_MODULUS_ERRORS = {"muerr", "muerror", "dmu", "sigmamu", "mush0eserrdiag", "distmoderr"}
_USUAL = {
    "z_hat": {"z", "redshift", "zobs", "zhd", "zcmb", "zhel", "zhelio"}
    | {"zphot", "photoz", "zspec", "specz", "redshiftfinal", "redshifthelio", "redshiftcmb"},
    "m_hat": {"m", "mag", "magnitude", "mobs", "mb", "mbcorr"} | MODULI,
    "m_err": {"dm", "dmb", "dmag", "mberr", "magerr", "merror", "magerror", "magnitudeerror"}
    | {"sigmam", "mbcorrerr", "mbcorrerrdiag"}
    | _MODULUS_ERRORS,
    "x1": {"stretch"},
    "c": {"color", "colour"},
    "spec": {"isspec", "hasspec", "specflag", "spectroscopic"},
}
_OBJECT_NAMES = ("cid", "snid", "name", "snname", "objectid", "objid", "object", "id", "sn")


def key(name: str) -> str:
    """A name without its case, spaces, separators and unit: `M_B [mag]` gives `mb`."""
    name = unicodedata.normalize("NFKC", name[:200]).casefold().strip()
    return re.sub(r"[\s_\-'\"\ufeff]|(?<=.)([(\[][^()\[\]]*[)\]]|\[[^\[\]]*\])$", "", name)


def is_position(chosen: str | None) -> bool:
    """Whether `chosen` is a whole number, which may stand for a column's place."""
    return bool(re.fullmatch(r"[+-]?[0-9]{1,9}", chosen or ""))


def wanted_keys(columns: Mapping[str, str | None]) -> Wanted:
    """The names under which each column could appear. One chosen by number has no other."""
    return [
        {key(str(chosen))}
        if is_position(chosen)
        else {key(name), *_USUAL.get(name, ())} | ({key(chosen)} if chosen else set())
        for name, chosen in columns.items()
    ]


def count_found(names: Sequence[str], wanted: Wanted) -> int:
    """How many of the wanted columns are among `names`."""
    keys = set(map(key, names))
    return sum(not keys.isdisjoint(options) for options in wanted)


def object_names(names: Sequence[str]) -> int | None:
    """The position of the column that names the objects, if there is one."""
    keys = list(map(key, names))
    return next((keys.index(name) for name in _OBJECT_NAMES if name in keys), None)


def find_columns(table: Table, columns: Mapping[str, str | None]) -> dict[str, int]:
    """Each column's position in `table`. One message covers every column that is in doubt."""
    names = table.names
    if not table.named and not all(map(is_position, columns.values())):
        if len(names) == len(columns) == 1 and not any(columns.values()):
            return dict.fromkeys(columns, 0)
        example = " ".join(f"columns.{name}={i}" for i, name in enumerate(columns, 1))
        raise CatalogueError(
            f"has no header to name its {len(names)} column{'s' * (len(names) != 1)}: "
            f"choose them by number, counted from 1, as in {example}"
        )
    found: dict[str, int] = {}
    doubts, absent = [], []
    for name, chosen in columns.items():
        if is_position(chosen):
            matches = _by_number(table, name, str(chosen))
        else:
            matches = _matches(names, chosen or name)
        guessed = not matches and not chosen
        if guessed:
            matches = [i for i, other in enumerate(names) if key(other) in _USUAL.get(name, ())]
        options = [names[i] for i in matches]
        if not matches:
            absent.append(
                f"has no column {chosen} (columns.{name})"
                if chosen
                else f"has no column for {name}: name one with columns.{name}=NAME"
            )
        elif len(set(options)) < len(options):
            twice = max(options, key=options.count)
            doubts.append(f"has more than one column named {twice} (for {name}): rename one")
        elif len(matches) > 1:
            example = min(options, key=lambda option: (key(option) != "zhd", key(option) != "zcmb"))
            doubts.append(
                f"{name} could be any of {listing(options)}: choose one, "
                f"as in {_setting(name, example)}"
            )
        elif guessed and (problem := _other_kind(name, options[0], names, found)):
            doubts.append(f"{problem}: to use it, set {_setting(name, options[0])}")
        elif twin := next((other for other in found if found[other] == matches[0]), None):
            doubts.append(f"{twin} and {name} would both be {options[0]}: set columns.{name}=NAME")
        else:
            found[name] = matches[0]
    if absent:
        absent.append(f"its columns are {listing(names)}")
        if not any(is_position(key(other)) for other in names):
            absent.append("a number, counted from 1, chooses one too")
    if doubts or absent:
        raise CatalogueError("; ".join(doubts + absent))
    return found


def _by_number(table: Table, name: str, chosen: str) -> list[int]:
    """Numbers are places, counted from 1, unless the table has names that are numbers."""
    if table.named and any(is_position(key(other)) for other in table.names):
        return _matches(table.names, chosen) if chosen in table.names or int(chosen) >= 0 else []
    if not 1 <= int(chosen) <= len(table.names):
        raise CatalogueError(
            f"has no column {chosen} (columns.{name}): "
            f"columns are counted from 1, and the last is {len(table.names)}"
        )
    return [int(chosen) - 1]


def _matches(names: Sequence[str], name: str) -> list[int]:
    """The closest matches: exact, else in another case, else with other separators."""
    for form in (str, str.casefold, key):
        if matches := [i for i, other in enumerate(names) if form(other) == form(name)]:
            return matches
    return []


def _other_kind(name: str, source: str, names: Sequence[str], found: dict[str, int]) -> str | None:
    """Magnitudes and distance moduli, and their errors, stand in for each other only on request."""
    if name == "m_hat" and key(source) in MODULI:
        return f"has no magnitudes for m_hat, and {source} holds distance moduli"
    if name == "m_err" and "m_hat" in found:
        magnitude = names[found["m_hat"]]
        if key(magnitude) != "mhat" and (key(magnitude) in MODULI) != (
            key(source) in _MODULUS_ERRORS
        ):
            return f"{source} may not be the error of {magnitude}"
    return None


def _setting(name: str, source: str) -> str:
    """The override that chooses `source`, as typed in a shell."""
    plain = re.fullmatch(r"[\w.+-]+", source, re.ASCII)
    return f"columns.{name}={source}" if plain else f"\"columns.{name}='{source}'\""
