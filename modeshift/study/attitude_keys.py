"""The keys of [choice.attitudes]."""

from typing import Literal

from demand import Attitude
from modeshift.study.keys import Keys, Text, key


class AttitudeKeys(Keys):
    """One attitude: a latent variable that utilities use by name."""

    indicators: list[str] | dict[str, list[int | float | str]] = key(
        ..., "The columns of ordered answers that measure it, or for each its own levels. It rises with the first."
    )
    traits: list[str] | dict[str, Text] = key([], "The columns, or named expressions, on which it depends.")
    levels: list[int | float | str] = key([1, 2, 3, 4, 5], "The answers of the scale, in order, as numbers or labels.")
    no_answer: list[int | float | str] = key([], "The codes that stand for no answer. A blank always does.")
    link: Literal["probit", "logit"] = key("probit", "Whether the indicators are ordered probit or ordered logit.")
    points: int | None = key(None, "The number of quadrature nodes; by default 15, or fewer with several attitudes.")

    def build(self) -> Attitude:
        return Attitude(self.indicators, self.traits, self.levels, self.no_answer, self.link, self.points)
