"""How long a search may run."""

import time
from dataclasses import dataclass, field

from supply.results import PROOF_GAP

_QUICK_GAP = 5e-3


@dataclass
class Effort:
    """A search stops once its gap is `gap`, or at the time limit.

    With no time limit it stops after a fixed amount of work instead, so that its result is the same on any machine.
    """

    gap: float = 0.9 * PROOF_GAP
    time_limit_s: float | None = None
    started: float = field(default_factory=time.monotonic)

    @classmethod
    def of(cls, time_limit_s: float | None, quick: bool, exact: bool = False) -> "Effort":
        """`exact` is for searches among finitely many designs, which can close the gap altogether."""
        return cls(_QUICK_GAP if quick else 1e-9 if exact else cls.gap, time_limit_s)

    @property
    def quick(self) -> bool:
        return self.gap >= _QUICK_GAP

    def hurried(self) -> "Effort":
        """A quick search under the same clock."""
        return Effort(_QUICK_GAP, self.time_limit_s, self.started)

    @property
    def out_of_time(self) -> bool:
        return self.time_limit_s is not None and time.monotonic() - self.started > self.time_limit_s

    def spent(self, work: float, allowance: float, share_of_time: float = 1.0) -> bool:
        """Whether a stage must end. Under a time limit, it may run until this share of the limit has passed."""
        if self.time_limit_s is None or (self.quick and work > allowance):
            return work > allowance
        return time.monotonic() - self.started > share_of_time * self.time_limit_s
