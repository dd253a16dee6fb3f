"""Everything known about one queue: the figures of `Performance`, and the distributions behind them."""

from collections.abc import Callable
from dataclasses import dataclass

from tracefit.queueing.counts import Count
from tracefit.queueing.delays import Delay
from tracefit.queueing.station import Performance, Summary


@dataclass(frozen=True, eq=False)
class Solution:
    """An unstable queue has no delays and no counts."""

    utilization: float
    throughput: float
    probability_of_wait: float | None = None
    loss_probability: float | None = 0.0
    wait: Delay | None = None
    residence: Delay | None = None
    waiting: Count | None = None
    in_system: Count | None = None
    approximations: tuple[str, ...] = ()

    def performance(self, *, counts: bool = True) -> Performance:
        """Without `counts`, the numbers waiting and in the system have their means only."""
        if self.wait is None or self.residence is None or self.waiting is None or self.in_system is None:
            return Performance(False, float(self.utilization), float(self.throughput), None, None)
        summarise: Callable[[Count], Summary] = Count.summary if counts else lambda count: Summary(float(count.mean))
        return Performance(
            True,
            float(self.utilization),
            float(self.throughput),
            None if self.probability_of_wait is None else float(self.probability_of_wait),
            None if self.loss_probability is None else float(self.loss_probability),
            self.wait.summary(),
            self.residence.summary(),
            summarise(self.waiting),
            summarise(self.in_system),
            self.approximations,
        )
