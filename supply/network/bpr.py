"""The time on a congested link, by the function of the US Bureau of Public Roads (1964). Compiled.

t(x) = t0 (1 + alpha (x / capacity) ^ power)
"""

from supply.compiling import inlined
from supply.network.graph import LinkFunctions


@inlined
def link_time(functions: LinkFunctions, link: int, flow: float) -> tuple[float, float]:
    """A link's time in minutes at a flow in cars an hour, and the derivative of that time by the flow."""
    ratio = max(flow, 0.0) / functions.capacity[link]
    power = functions.power[link]
    # The usual power of 4 is much quicker by multiplication.
    growth = ratio * ratio * ratio if power == 4 else ratio ** (power - 1)
    delay_per_ratio = functions.free_min[link] * functions.alpha[link] * growth
    return functions.free_min[link] + delay_per_ratio * ratio, delay_per_ratio * power / functions.capacity[link]
