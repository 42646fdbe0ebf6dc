"""What users type as KEY=VALUE, made fit for Hydra's grammar."""

import re
from pathlib import Path

NAMED_KEYS = r"(columns|fixed|truth|labels)\."  # These need no +: their names are checked later.
_PLAIN = re.compile(r"(?!(true|false|inf|nan)$)[a-z/][\w./-]*", re.ASCII | re.IGNORECASE)


def quoted(argument: str) -> str:
    """Let a path or a column's name hold characters that Hydra's grammar does not."""
    key, _, value = argument.partition("=")
    if re.match(NAMED_KEYS, key):
        key = f"++{key}"
        argument = f"++{argument}"
    is_text = key in ("data", "out", "run_dir", "simulator.depths") or key.startswith("++columns.")
    is_path = is_text and value and value[0] not in "'\""
    is_sweep = "," in value and not Path(value).exists() and key not in ("out", "run_dir")
    if not is_path or is_sweep or _PLAIN.fullmatch(value):
        return argument
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), value)
    return f"{key}='{escaped}'"
