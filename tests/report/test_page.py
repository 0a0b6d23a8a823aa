"""The report, as headless Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from distopt.report import tables
from distopt.result import TotalValue

pytestmark = pytest.mark.filterwarnings("error")

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--allow-file-access-from-files",
]
PAGES, WIDTHS = ("result", "infeasible", "awkward", "large"), (1280, 375)

# Reports run no scripts, so this page holds them in frames and measures them from outside.
INSPECTOR = """<!DOCTYPE html><meta charset="utf-8"><pre id="found"></pre>%s<script>
function inspect(frame) {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const texts = selector => all(selector).map(element => element.textContent);
  return [frame.id, {
    title: page.title, heading: texts("h1")[0], sections: texts("h2"), figures: texts("h3"),
    cells: texts("td"), text: page.body.innerText, tags: all("*").map(e => e.localName),
    links: all("[src], [href]").map(e => (e.src || e.href).slice(0, 5)),
    decoded: all("img").map(image => image.naturalWidth > 0),
    narrowest: Math.min(...all("img").map(image => image.width)),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    height: page.documentElement.scrollHeight,
  }];
}
onload = () => found.textContent = JSON.stringify(
  Object.fromEntries([...document.querySelectorAll("iframe")].map(inspect)));
</script>"""


@pytest.fixture(scope="module")
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    for name in PAGES:
        request.getfixturevalue(name).report(folder / f"{name}.html")
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on PATH")
    frames = [
        f'<iframe id="{name} {width}" src="{name}.html" width="{width}"></iframe>'
        for name in PAGES
        for width in WIDTHS
    ]
    (inspector := folder / "inspector.html").write_text(INSPECTOR % "".join(frames))
    command = [chromium, *FLAGS, f"--user-data-dir={folder / 'profile'}"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    browser = subprocess.run(
        [*command, "--dump-dom", inspector.as_uri()], capture_output=True, timeout=120
    )
    found = re.search(r'<pre id="found">(.+?)</pre>', browser.stdout.decode(), re.DOTALL)
    assert found, browser.stderr.decode()
    return json.loads(html.unescape(found[1]))


def test_the_page_tells_the_whole_run(seen):
    page = seen["result 1280"]
    assert page["heading"] == "Solved after 500 slots, with an objective of 12.5."
    assert page["sections"] == ["Convergence", "Totals", "Graph", "Common variables", "Nodes"]
    assert len(page["figures"]) == len(page["decoded"]) == 7
    assert "power\t13.19\tat most 13.2\t-0.01\t0.75" in page["text"]
    assert {"[0.5, -1.25, 2]", "x = [0.63696, 0.26979]", "host-1", "relay"} <= set(page["cells"])


def test_every_page_stands_alone_and_fits_a_desk_and_a_phone(seen):
    assert len(seen) == len(PAGES) * len(WIDTHS)
    for name, page in seen.items():
        assert set(page["links"]) == {"data:"}, name
        assert set(page["decoded"]) == {True}, name
        assert page["overflow"] == 0, name
        assert page["narrowest"] >= 280, name


def test_a_run_without_an_answer_says_why(seen):
    page = seen["infeasible 1280"]
    assert page["heading"] == "Found infeasible before the first slot."
    assert "Node 3 has no feasible point." in page["text"]


def test_names_stay_text(seen, awkward_names):
    page = seen["awkward 1280"]
    assert set(page["tags"]) == set(seen["result 1280"]["tags"])
    assert page["tags"].count("img") == len(page["figures"])
    assert page["title"].startswith("distopt: ")
    assert {name for name in awkward_names if name.isprintable()} <= set(page["cells"])


def test_a_large_run_has_a_small_page(folder):
    assert (folder / "large.html").stat().st_size < 700_000


def test_a_large_run_shows_what_matters_and_says_what_it_leaves_out(seen, large):
    page = seen["large 1280"]
    assert page["height"] < 4500
    assert "All 300 totals" in page["figures"]
    assert set(large.totals) <= set(page["cells"])
    assert f"\n{max(large.disagreement, key=large.disagreement.get)}\thost-" in page["text"]
    assert "The 200 most disagreeing of 4,000 nodes" in page["text"]


def test_a_long_total_keeps_its_priced_entries_and_leaves_room_for_the_others(result, make_result):
    prices = np.zeros((50, 100))
    prices[49, 98] = 3
    totals = {"grid": TotalValue("at_most", np.array(1.0), prices / 3)} | result.totals
    table = tables.totals_table(make_result(totals=totals, prices=result.prices | {"grid": prices}))
    assert len(table.rows) <= 1000
    assert ["grid[49, 98]", "1", "at most 1", "0", "3"] in table.rows
    assert table.rows[-1][0] == "power"
    assert "of 5,005 entries" in table.note
