"""report.html: one offline page."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from tracefit.report.verdict import verdict_of
from tracefit.schema.answers import CurvePoint
from tracefit.schema.model import ModelDocument


def render_report(document: ModelDocument, curve: list[CurvePoint]) -> str:
    environment = Environment(loader=PackageLoader("tracefit.report"), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("report.html").render(document=document, verdict=verdict_of(document))
