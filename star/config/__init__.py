"""From the YAML configs and a user's keys to the prior and the method that they state."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]

# A wheel carries the configs inside the package; a checkout has them beside it.
CONFIG_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
