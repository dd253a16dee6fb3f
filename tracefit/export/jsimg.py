"""A model for JSIMgraph, of the Java Modelling Tools."""

import re

from tracefit.export.job import Exported, Job
from tracefit.export.queue import Queue, in_two_moments
from tracefit.export.text import comments, fill, one_line
from tracefit.queueing.laws import Exponential, Gamma, ServiceLaw


def write(job: Job) -> Exported:
    name, document = job.only
    queue = Queue.of(document, "jsimg")
    streams, notes = in_two_moments(queue)
    content = fill(
        "jsimg.xml.jinja",
        name=one_line(name),
        remarks=re.sub("--+", "\u2013", comments(notes, " ")),  # two hyphens would end the comment
        streams=streams,
        station=queue.station,
        shared=queue.model.discipline == "ps",
        distribution=_distribution,
    )
    return Exported(content, notes)


def _distribution(law: ServiceLaw) -> tuple[str, str, dict[str, float]]:
    """JMT's name for the law, its Java class, and its parameters in the order of that class's constructor."""
    if isinstance(law, Exponential):
        return "Exponential", "Exponential", {"lambda": 1 / law.mean}
    if isinstance(law, Gamma):
        return "Gamma", "GammaDistr", {"alpha": law.shape, "beta": law.mean / law.shape}
    return "Deterministic", "DeterministicDistr", {"t": law.mean}
