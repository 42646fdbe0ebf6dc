"""What every check returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Check:
    """`number` is what the verdict rests on, and `measure` says what it is and where it must lie.

    `meaning` is the outcome in one plain sentence, which is shown first. `evidence` holds the
    arrays behind the check's plot. An `advisory` check stands beside the verdict: made with
    `passed=False`, it is `flagged`, and passes all the same.
    """

    name: str
    passed: bool
    number: float
    measure: str
    finding: str
    advice: str
    evidence: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    meaning: str = ""
    advisory: bool = False
    flagged: bool = False
    details: dict[str, object] = field(default_factory=dict, repr=False)  # more to store

    def __post_init__(self) -> None:
        object.__setattr__(self, "flagged", bool(self.flagged or not self.passed))
        object.__setattr__(self, "passed", bool(self.passed or self.advisory))

    def facts(self) -> dict[str, object]:
        plain = {key: value for key, value in vars(self).items() if key != "evidence"}
        number = float(self.number) if np.isfinite(self.number) else None
        return plain | {"number": number}
