"""What users type as KEY=VALUE, made fit for Hydra's grammar."""

import os
import re
from collections.abc import Sequence
from itertools import pairwise

# These need no +: their names are checked later.
NAMED_KEYS = r"(columns|fixed|truth|labels|derived|embedding|estimator|cluster\.options)\."
_OUTPUTS = "out", "run_dir"
_LISTS = "simulator.library", *(f"simulator.covariance{of}" for of in ("", "_redshifts", "_names"))
_PATHS = "data", "simulator.depths", "simulator.table", "simulator.files", *_OUTPUTS, *_LISTS
_TAKE_A_VALUE = "--config-dir", "-cd", "--config-name", "-cn", "--cfg", "-c"  # of Hydra's options
_PLAIN = re.compile(r"(?!(true|false|inf|nan)$)[a-z/][\w./-]*", re.ASCII | re.IGNORECASE)
_ITEM = r"(?:[^\[\],]|\[[^\[\]]*\])+"  # Brackets within an item come in pairs.
_LIST = re.compile(rf"\[({_ITEM}(,{_ITEM})*)?\]")


def quoted(argument: str) -> str:
    """Let a path or a column's name hold characters that Hydra's grammar does not."""
    key, equals, value = argument.partition("=")
    if re.match(NAMED_KEYS, key) or (key in ("cluster.options", "simulator.latent") and equals):
        key = f"++{key}"
    name = key.lstrip("+")
    if value and (name in _PATHS or name.startswith("columns.")):
        value = _value(name, value)
    elif value and name.startswith("derived."):
        value = _text(value)
    elif value and (name == "constraints" or (name == "blind" and value != "null")):
        value = _expressions(value)
    return key + equals + value


def with_runs(arguments: Sequence[str]) -> list[str]:
    """With the bare words, which are folders, gathered in `runs=[…]`."""
    folders, others = [], []
    for before, word in pairwise(["", *arguments]):
        option = word.startswith("-") or before in _TAKE_A_VALUE
        if not option and ("=" not in word or os.path.isdir(word)):
            folders.append(_quotation(word))
        else:
            others.append(word)
    return [f"runs=[{','.join(folders)}]"] * bool(folders) + others


def _expressions(value: str) -> str:
    """One, or several between commas, as a list of texts."""
    if value.startswith("[") and value.endswith("]"):
        value = value[1:-1]
    items, depth = [""], 0
    for character in value:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return f"[{','.join(_text(item.strip()) for item in items if item.strip())}]"


def _value(name: str, value: str) -> str:
    if name in _OUTPUTS or os.path.exists(value):
        return _text(value)
    if name in _LISTS and _LIST.fullmatch(value):
        if re.search(r"""[\[,]\s*['"]""", value):  # The user has quoted it.
            return value
        return f"[{','.join(_text(item.strip()) for item in re.findall(_ITEM, value[1:-1]))}]"
    return value if "," in value else _text(value)  # Commas make a sweep.


def _text(value: str) -> str:
    if value.startswith(("'", '"')) or _PLAIN.fullmatch(value):
        return value
    return _quotation(value)


def _quotation(value: str) -> str:
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), value)
    return f"'{escaped}'"
