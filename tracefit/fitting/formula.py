"""Predictions by formula, with intervals that carry the sampling error of the fitted parameters."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tracefit.estimate.intervals import Floats, jackknife_spread, linear_interval, log_interval
from tracefit.fitting.scenario import Scenario
from tracefit.fitting.search import largest_passing
from tracefit.queueing.laws import Deterministic, Empirical, Exponential, ServiceLaw
from tracefit.queueing.solve import mean_wait, solve_station
from tracefit.queueing.station import Performance, Station, Summary
from tracefit.schema.basis import Sampled, ServiceShape
from tracefit.schema.values import STATISTICS, Estimate, Prediction, Statistics

_HIGHEST_SOLVED_LOAD = 0.995


def service_laws(sampled: Sampled, shape: ServiceShape) -> list[ServiceLaw]:
    """The estimate's law, then each replicate's. A general law is the histogram, stretched to the exact moments."""
    rows, support = sampled.rows, np.array(sampled.support)
    if shape != "G":
        return [(Deterministic if shape == "D" else Exponential)(row.service_mean) for row in rows]
    laws: list[ServiceLaw] = []
    for row in rows:
        weights = np.array(row.counts) / sum(row.counts)
        deviations = support - weights @ support
        spread = math.sqrt(weights @ deviations**2)
        values = np.maximum(1 + deviations * (row.service_cv / spread if spread else 0), 0)
        laws.append(Empirical(values * (row.service_mean / float(weights @ values)), weights))
    return laws


@dataclass(frozen=True)
class Formula:
    sampled: Sampled
    shape: ServiceShape
    poisson: bool
    confidence: float
    tagged: Sampled | None = None
    """One class of the jobs, whose delays are wanted."""

    def mean_wait(self, scenario: Scenario) -> float:
        return mean_wait(self.station(scenario))

    def predict(self, scenario: Scenario, *, counts: bool = True) -> Prediction:
        station = self.station(scenario)
        point, loads = solve_station(station, counts=counts), self.offered_loads(scenario)
        if not point.stable:
            return unstable_prediction(self, scenario)
        # Replicates only show how far results move, so those past saturation are eased back together.
        easing = 1.0 if scenario.is_bounded else min(1.0, _HIGHEST_SOLVED_LOAD / float(loads.max()))
        replicates = [
            solve_station(_at_rate(self.station(scenario, row), easing), counts=False) for row in range(1, len(loads))
        ]
        strain = np.zeros_like(loads) if scenario.is_bounded else np.append(loads[0], easing * loads[1:])
        return _Intervals(station, point, replicates, strain, self.confidence, counts).prediction(
            self.utilization(scenario) if not scenario.is_bounded else None,
            scenario.servers if scenario.separate else 1,
        )

    def offered_loads(self, scenario: Scenario) -> Floats:
        """Work per server and second: the estimate, then each replicate."""
        return np.asarray(self._rates * self._means * scenario.load / (scenario.speed * scenario.servers))

    def utilization(self, scenario: Scenario) -> Estimate:
        loads = self.offered_loads(scenario)
        return log_interval(float(loads[0]), loads[1:], self.confidence)

    @cached_property
    def arrival_rate(self) -> Estimate:
        return log_interval(float(self._rates[0]), self._rates[1:], self.confidence)

    @cached_property
    def service_rate(self) -> Estimate:
        return log_interval(float(1 / self._means[0]), 1 / self._means[1:], self.confidence)

    @cached_property
    def _rates(self) -> Floats:
        return np.array([row.arrival_rate for row in self.sampled.rows])

    @cached_property
    def _means(self) -> Floats:
        return np.array([row.service_mean for row in self.sampled.rows])

    @cached_property
    def _laws(self) -> list[ServiceLaw]:
        return service_laws(self.sampled, self.shape)

    @cached_property
    def _tagged_laws(self) -> list[ServiceLaw] | None:
        return service_laws(self.tagged, "G") if self.tagged else None

    def station(self, scenario: Scenario, row: int = 0) -> Station:
        """Row 0 is the estimate, and each later one a replicate."""
        parameters, tagged = self.sampled.rows[row], self._tagged_laws
        fitted = Station(
            parameters.arrival_rate,
            self._laws[row],
            discipline=scenario.discipline,
            arrival_cv=1.0 if self.poisson else parameters.arrival_cv,
            tagged=tagged[row] if tagged else None,
        )
        return scenario.applied_to(fitted)


def unstable_prediction(formula: Formula, scenario: Scenario) -> Prediction:
    return Prediction(
        method="formula",
        stable=False,
        utilization=formula.utilization(scenario),
        throughput=formula.service_rate.scaled(scenario.servers * scenario.speed),
        probability_of_wait=Estimate(),
        loss_probability=Estimate(),
        wait=Statistics(),
        residence=Statistics(),
        waiting=Statistics(),
        in_system=Statistics(),
    )


@dataclass(frozen=True)
class _Intervals:
    station: Station
    point: Performance
    replicates: list[Performance]
    strain: Floats
    """Utilization of the point and of each replicate; zero where the queue cannot saturate."""
    confidence: float
    counts: bool

    def prediction(self, utilization: Estimate | None, queues: int) -> Prediction:
        throughput = self._scalar("throughput", most=math.inf)
        return Prediction(
            method="formula",
            stable=True,
            approximate=bool(self.point.approximations),
            utilization=utilization or self._scalar("utilization"),
            throughput=throughput.scaled(queues),
            probability_of_wait=self._scalar("probability_of_wait"),
            loss_probability=self._scalar("loss_probability"),
            **{name: self._statistics(name) for name in ("wait", "residence", "waiting", "in_system")},
        )

    def _scalar(self, name: str, most: float = 1.0) -> Estimate:
        if (value := getattr(self.point, name)) is None:
            return Estimate()
        interval = log_interval(value, np.array([getattr(each, name) for each in self.replicates]), self.confidence)
        return Estimate.of(value, interval.low, most if interval.high is None else min(interval.high, most))

    def _statistics(self, name: str) -> Statistics:
        return Statistics(**{statistic: self._statistic(name, statistic) for statistic in STATISTICS})

    def _statistic(self, name: str, statistic: str) -> Estimate:
        def read(performance: Performance) -> float | None:
            summary: Summary = getattr(performance, name)
            return getattr(summary, statistic)  # type: ignore[no-any-return]

        if (value := read(self.point)) is None:
            return Estimate()
        spread = np.array([read(each) for each in self.replicates], dtype=np.float64)
        if statistic == "mean":
            return self._delay(value, spread)
        if (spread > 0).all() and value > 0 and name in ("wait", "residence"):
            interval = self._delay(value, spread)
            if name == "residence" or (interval.high or math.inf) < 2 * value:
                return interval
        # A whole number, or a percentile of the wait near zero, moves in jumps that a jackknife cannot measure.
        low, high = (read(edge) if edge else None for edge in self._edges)
        return Estimate.of(value, min(low or 0.0, value), None if high is None else max(high, value))

    def _delay(self, value: float, replicates: Floats) -> Estimate:
        """A delay is some smooth g over 1 - utilization. Both move together to the ends of the interval.

        So the interval is skewed as the delay is, and open above when utilization may reach 1.
        """
        if value <= 0 or len(replicates) < 2 or not (replicates > 0).all():
            return linear_interval(value, replicates, self.confidence)
        slack = 1 - float(self.strain[0])
        smooth, strain = np.log(replicates * (1 - self.strain[1:])), self.strain[1:] / slack
        smooth, strain = smooth - smooth.mean(), strain - strain.mean()
        total = smooth + strain
        half = jackknife_spread(total).half_width(self.confidence)
        from_strain = min(max(float(strain @ total) / float(total @ total), 0), 1) * half if half else 0.0
        low = value * math.exp(from_strain - half) / (1 + from_strain)
        is_open = from_strain >= 1 or half > 20 or self._may_saturate
        return Estimate.of(value, low, None if is_open else value * math.exp(half - from_strain) / (1 - from_strain))

    @cached_property
    def _may_saturate(self) -> bool:
        return (log_interval(float(self.strain[0]), self.strain[1:], self.confidence).high or 0) >= 1

    @cached_property
    def _edges(self) -> tuple[Performance | None, Performance | None]:
        """The queue at the two arrival rates that give the ends of the mean wait's interval."""
        mean = self._statistic("wait", "mean")
        if not mean.value:
            return self.point, self.point
        most = (1 - 1e-6) / float(self.strain[0]) if self.strain[0] else 4.0

        def at_wait(target: float | None, low: float, high: float) -> Performance | None:
            if target is None:
                return None
            factor = largest_passing(lambda x: mean_wait(_at_rate(self.station, x)) <= target, low, high, 0.001)
            return solve_station(_at_rate(self.station, factor or low), counts=self.counts)

        return at_wait(mean.low, 0.05, 1), at_wait(mean.high, 1, most)


def _at_rate(station: Station, factor: float) -> Station:
    return replace(station, arrival_rate=station.arrival_rate * factor)
