"""The report: one HTML file with no scripts, which loads nothing from anywhere."""

import base64
import math

import jinja2

from distopt.files import FilePath, atomic_write
from distopt.record import Record
from distopt.report import facts, tables
from distopt.report.figures import panels
from distopt.report.figures.panel import Panel
from distopt.report.saving import check_report
from distopt.report.wording import bound_text, duration, number, shown, small
from distopt.version import __version__


def write_page(result: Record, path: FilePath) -> None:
    check_report(path)
    page = _render(result)
    with atomic_write(path) as file:
        file.write(page.encode())


def _render(result: Record) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("distopt.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"data_url": _data_url, "duration": duration}
    return templates.get_template("page.html").render(
        version=__version__,
        status=result.status,
        outcome=facts.outcome(result),
        message=shown(result.message, 2000),
        method=facts.method_text(result),
        cluster=facts.cluster_text(result),
        losses=facts.losses_text(result),
        headlines=_headlines(result),
        time_spent=facts.time_spent(result),
        panels=panels(result),
        states=tables.states_table(result),
        totals=tables.totals_table(result),
        common=tables.common_table(result),
        nodes=tables.nodes_table(result),
    )


def _headlines(result: Record) -> dict[str, str]:
    worst = [result.disagreement[node] for node in facts.nodes_by_disagreement(result)[:1]]
    return {
        "Objective": number(result.value),
        "Proven bound": bound_text(result.bound),
        "Gap": small(facts.gap(result)),
        "Violation": small(result.violation),
        "Disagreement": small(max(worst, default=math.nan)),
        "Time": facts.whole_time(result),
    }


def _data_url(panel: Panel) -> str:
    media_type, picture = panel.image()
    return f"data:{media_type};base64,{base64.b64encode(picture).decode()}"
