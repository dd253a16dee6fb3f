"""What is recorded: the servers, the load and the work behind each route."""

from dataclasses import dataclass
from typing import Literal

UTILIZATION = 0.55
HIGHER_LOAD = 1.4


@dataclass(frozen=True)
class Route:
    path: str
    """Each `{id}` becomes a random number."""
    share: float
    law: Literal["exponential", "constant", "lognormal"]
    mean: float
    cv: float = 0.0
    """Of the lognormal law only."""
    method: str = "GET"
    reply_bytes: int = 512


@dataclass(frozen=True)
class Scenario:
    name: str
    kendall: str
    proxy: Literal["nginx", "haproxy"]
    workers: int
    routes: tuple[Route, ...]
    requests: int
    seed: int
    log_format: Literal["timed", "json"] = "timed"
    coarse_copy: str | None = None
    """The name of a second nginx log of the same run, with whole-second stamps."""

    @property
    def rate(self) -> float:
        return UTILIZATION * self.workers / sum(route.share * route.mean for route in self.routes)


_SHOP = (
    Route("/api/items/{id}", 0.6, "lognormal", 0.010, 0.3, reply_bytes=740),
    Route("/api/search?q=item{id}", 0.3, "lognormal", 0.025, 0.4, reply_bytes=4200),
    Route("/api/orders/{id}/checkout", 0.1, "lognormal", 0.115, 0.5, "POST", 180),
)
_PORTAL = (
    Route("/users/{id}", 0.5, "lognormal", 0.035, 0.7, reply_bytes=920),
    Route("/feed?page={id}", 0.3, "lognormal", 0.060, 0.7, reply_bytes=6100),
    Route("/uploads", 0.15, "lognormal", 0.100, 0.7, "POST", 64),
    Route("/reports/{id}", 0.05, "lognormal", 0.190, 0.7, reply_bytes=15300),
)

SCENARIOS = (
    Scenario("nginx_mm1", "M/M/1", "nginx", 1, (Route("/work", 1.0, "exponential", 0.025),), 10_000, 1),
    Scenario("haproxy_md1", "M/D/1", "haproxy", 1, (Route("/work", 1.0, "constant", 0.025),), 10_000, 2),
    Scenario("nginx_mg1", "M/G/1", "nginx", 1, _SHOP, 10_000, 3, coarse_copy="nginx_coarse"),
    Scenario("nginx_mg4", "M/G/4", "nginx", 4, _PORTAL, 10_000, 4, log_format="json"),
)
