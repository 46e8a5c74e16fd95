"""A folder of results: for each experiment a picture, its numbers and its claims; and one report.

The report covers every experiment in the folder, so the papers can be run one at a time.
"""

import csv
import io
import json
from collections import Counter
from dataclasses import asdict
from html import escape
from pathlib import Path

from pl_qnn._version import __version__
from pl_qnn.experiments._catalogue import EXPERIMENTS, PAPERS, Experiment
from pl_qnn.experiments._picture import png
from pl_qnn.experiments._result import Claim, Result, Verdict
from pl_qnn.experiments._settings import Settings
from pl_qnn.storage import write_atomically

REPORT = "report.html"

_COLUMNS = "panel title x_label y_label series x mean std min max n_runs"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem }
h2 { margin-top: 3rem; border-bottom: 2px solid #ccc } h3 { margin: 2.5rem 0 0 }
table { border-collapse: collapse; width: 100% } img { max-width: 100%; margin-top: 1rem }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem;
         border-bottom: 1px solid #ddd }
small { color: #555 } .quick { background: #fff3cd; padding: .5rem .8rem }
.HOLDS, .FAILS, .UNDECIDED { font-weight: 600; width: 8rem } .overview { font-size: .85rem }
.HOLDS { color: #005a8c } .FAILS { color: #a84200; background: #fdeee3 } .UNDECIDED { color: #555 }
"""
_INTRODUCTION = """
<p>Each claim stands beside what was measured, as the mean over runs from different seeds. Where a
paper says only “close” or “robust”, the numerical bar is ours, and the row gives it. Two networks
are compared on the same data, run by run: ± is the 95% interval of their difference, and the claim
is undecided if that includes zero. “Our check” marks a statement that the paper does not make.</p>
"""
_QUICK = """
<p class="quick">A quick run is too small to judge a paper by. Its verdicts say “at this size”.</p>
"""


def save(folder: Path, experiment: Experiment, result: Result, settings: Settings) -> None:
    """Write an experiment's files, and bring the report up to date."""
    size = " (quick run)" if settings.quick else ""
    title = f"{PAPERS[experiment.paper].partition(',')[0]} · {result.title}{size}"
    summary = {
        "title": result.title,
        "method": result.method,
        "claims": [asdict(claim) for claim in result.claims],
        "quick": settings.quick,
        "seed": settings.seed,
        "version": __version__,
    }
    contents = {
        "png": png(title, result.panels),
        "csv": _table(result).encode(),
        "json": json.dumps(summary, indent=1).encode(),
    }
    for suffix, content in contents.items():
        write_atomically(folder / f"{experiment.name}.{suffix}", content)
    write_atomically(folder / REPORT, _page(folder).encode())


def tally(verdicts: list[Verdict]) -> str:
    """How many claims have each verdict."""
    counts = Counter(verdicts)
    return ", ".join(f"{verdict}: {counts[verdict]}" for verdict in Verdict if counts[verdict])


def _table(result: Result) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(_COLUMNS.split())
    for number, panel in enumerate(result.panels, start=1):
        for series in panel.series:
            labels = [number, panel.title, panel.x_label, panel.y_label, series.label]
            for x, runs in zip(panel.x_names or series.x.tolist(), series.values.T, strict=True):
                deviation = runs.std(ddof=1) if len(runs) > 1 else ""
                numbers = [runs.mean(), deviation, runs.min(), runs.max(), len(runs)]
                writer.writerow([*labels, x, *numbers])
    return text.getvalue()


class _Section:
    """An experiment's part of the report, read from its summary."""

    def __init__(self, folder: Path, experiment: Experiment) -> None:
        self.name, self.paper = experiment.name, experiment.paper
        summary = json.loads((folder / f"{self.name}.json").read_bytes())
        self.title, self.method = escape(summary["title"]), escape(summary["method"])
        self.quick = bool(summary["quick"])
        self.origin = escape(f"seed {summary['seed']}, pl-qnn {summary['version']}")
        self.claims = [Claim(**{**c, "verdict": Verdict(c["verdict"])}) for c in summary["claims"]]

    def overview(self) -> str:
        tallies = (
            tally([claim.verdict for claim in self.claims if claim.from_paper == from_paper])
            for from_paper in (True, False)
        )
        title = self.title + (" (quick run)" if self.quick else "")
        cells = [self.paper.title(), f'<a href="#{self.name}">{title}</a>', *tallies]
        return f"<tr><td>{'</td><td>'.join(cells)}</td></tr>"

    def html(self) -> str:
        return f"""
<h3 id="{self.name}">{self.title}</h3>
<small>{self.name}: {"quick" if self.quick else "full"} run, {self.origin}.
<a href="{self.name}.csv">Figures (CSV)</a></small>
<p>{self.method}</p>
<table><tr><th>Claim</th><th>Measured</th><th>Verdict</th></tr>
{"".join(map(self._row, self.claims))}</table>
<img src="{self.name}.png" alt="{self.title}">
"""

    def _row(self, claim: Claim) -> str:
        source = "" if claim.from_paper else "<small>Our check:</small> "
        caveat = " <small>at this size</small>" if self.quick else ""
        return (
            f"<tr><td>{source}{escape(claim.statement)}</td><td>{escape(claim.measured)}</td>"
            f'<td class="{claim.verdict.name}">{claim.verdict}{caveat}</td></tr>\n'
        )


def _page(folder: Path) -> str:
    sections = []
    for experiment in EXPERIMENTS:
        try:
            sections.append(_Section(folder, experiment))
        except (OSError, ValueError, KeyError, TypeError):
            continue  # not run yet, or its summary is damaged and running it again mends that
    body = ""
    for paper, citation in PAPERS.items():
        if parts := [section.html() for section in sections if section.paper == paper]:
            body += f"<h2>{citation}</h2>{''.join(parts)}"
    overview = "\n".join(section.overview() for section in sections)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>The papers, reproduced with pl-qnn</title><style>{_STYLE}</style></head>
<body><h1>The papers, reproduced with pl-qnn</h1>
{_INTRODUCTION}{_QUICK if any(section.quick for section in sections) else ""}
<table class="overview">
<tr><th>Paper</th><th>Experiment</th><th>Its claims</th><th>Our checks</th></tr>
{overview}</table>
{body}</body></html>
"""
