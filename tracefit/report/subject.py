"""Which queue and which load a report is about."""

from tracefit.schema.model import Fit, ModelDocument


def queue_of(document: ModelDocument) -> Fit:
    """The fit behind the top-level prediction: with `--by server`, the busiest server's."""
    return next((group for group in document.groups if group.name == document.busiest_group), document)


def plans_for_peak(fit: Fit) -> bool:
    return fit.peak is not None and fit.headroom is not None and fit.headroom.measured_on == "peak"


def is_upper_bound(fit: Fit) -> bool:
    """Whether utilization and delays are only the most they can be, for want of a server count."""
    return fit.model is not None and fit.model.servers_source == "lower_bound"
