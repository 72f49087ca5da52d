"""When an equilibrium solver stops, and what is said if it stops short."""

from typing import Annotated

from supply.parameters import Parameter

MaxIterations = Annotated[int, Parameter("The most iterations for one equilibrium.", at_least=1, rounds_down=True)]


def gap_violations(gap: float, target: float) -> tuple[str, ...]:
    """The violation of an equilibrium that missed its target gap; nothing if it met it."""
    if gap <= target:
        return ()
    return (f"The gap is {gap:.2g}, above the {target:g} that was asked for.",)
