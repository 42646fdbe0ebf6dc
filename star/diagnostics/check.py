"""What every check returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Check:
    """`number` is what the verdict rests on, and `measure` says what it is and where it must lie.

    `evidence` holds the arrays behind the check's plot.
    """

    name: str
    passed: bool
    number: float
    measure: str
    finding: str
    advice: str
    evidence: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    def facts(self) -> dict[str, object]:
        plain = {key: value for key, value in vars(self).items() if key != "evidence"}
        number = float(self.number) if np.isfinite(self.number) else None
        return plain | {"passed": bool(self.passed), "number": number}
