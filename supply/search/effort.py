"""The stopping rule of a search: a gap to reach, and a limit on time or on work."""

import time
from dataclasses import dataclass, field

from supply.results import PROOF_GAP

_QUICK_GAP = 5e-3
_FULL_GAP = 0.9 * PROOF_GAP  # a little inside the gap that counts as proof, so that rounding cannot undo it
_EXACT_GAP = 1e-9  # rounding alone


@dataclass
class Effort:
    """When a search stops: once it has closed its gap, or at the time limit.

    With no time limit it stops after a fixed amount of work instead, so that its result is the same on any machine.

    Attributes:
        gap: The optimality gap to reach, as a share of the objective.
        time_limit_s: Seconds allowed from `started`; None for no limit.
        started: When the search began, by `time.monotonic`.
    """

    gap: float = _FULL_GAP
    time_limit_s: float | None = None
    started: float = field(default_factory=time.monotonic)

    @classmethod
    def of(cls, time_limit_s: float | None, quick: bool, exact: bool = False) -> "Effort":
        """The effort of a search that starts now.

        Args:
            time_limit_s: Seconds allowed; None for no limit.
            quick: Whether to settle for a wide gap.
            exact: Whether the designs are finitely many, so that a full search can close the gap altogether.

        Returns:
            The stopping rule.
        """
        if quick:
            return cls(_QUICK_GAP, time_limit_s)
        return cls(_EXACT_GAP if exact else _FULL_GAP, time_limit_s)

    @property
    def quick(self) -> bool:
        """Whether the search settles for a wide gap."""
        return self.gap >= _QUICK_GAP

    def as_quick(self) -> "Effort":
        """A quick search under the same clock."""
        return Effort(_QUICK_GAP, self.time_limit_s, self.started)

    @property
    def out_of_time(self) -> bool:
        """Whether there is a time limit, and it has passed."""
        return self.time_limit_s is not None and time.monotonic() - self.started > self.time_limit_s

    def spent(self, work: float, allowance: float, share_of_time: float = 1.0) -> bool:
        """Whether a stage of the search must end.

        Args:
            work: What the stage has done, in any unit that does not depend on the machine.
            allowance: The work that it may do. A time limit replaces this, unless the search is quick.
            share_of_time: The share of the time limit by which the stage must end.

        Returns:
            True if the work or the time is used up.
        """
        if self.time_limit_s is None or (self.quick and work > allowance):
            return work > allowance
        return time.monotonic() - self.started > share_of_time * self.time_limit_s
