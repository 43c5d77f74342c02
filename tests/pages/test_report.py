"""The report in a real browser."""

import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from browser import ODD_NAME, chromium, drag, needs_chromium, on_plot, pixel, watched
from playwright.sync_api import expect
from support import needs_ngspice

from mosverify import workflows
from mosverify.cards.card import Card
from mosverify.catalog import find_model
from mosverify.data.sweeps import Sweeps
from mosverify.report import analog
from mosverify.report.curves import Playback
from mosverify.report.document import Gallery, Plot, PlotLink, Report, Section, Table
from mosverify.report.figures import draw
from mosverify.report.html import page
from mosverify.report.panels import Boxes, Dots, Guide, Panel, Polyline
from mosverify.report.size_map import size_map
from mosverify.transistor import sign
from mosverify.verdict import Check, Verdict
from mosverify.workflows.result import Result

DOTS = "view.model.renderers.at(-1).data_source.data"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def _small_report():
    def plot(number):
        marks = [
            Polyline([1, 2, 3], [0, 10 * number, math.nan], label=ODD_NAME, dash="dashed"),
            Boxes(1, 2, 3, 4, values=[1], texts=[ODD_NAME]),
            Guide(x=1.5),
            Dots([1, 2], [1, 10 * number], names=["first", ODD_NAME]),
        ]
        panels = [
            Panel(ODD_NAME, "y", marks, f"plot {number} {ODD_NAME}", scale=ODD_NAME),
            Panel("x", "empty", [], log="xy"),
        ]
        return Plot(f"{ODD_NAME}{number}", f"{ODD_NAME} {number}", lambda: panels)

    values = [10.0, 9.0, None, -2e-7, 100.0, 3.0, 0.5]
    rows = [(PlotLink(f"finding {i}", f"{ODD_NAME}{i}"), x, "odd" * (i % 2)) for i, x in enumerate(values, 1)]
    checks = [Check("SPICE", True, "It agrees.", 1, 1, "cards"), Check("Physical", False, ODD_NAME, 1, 1, "cards")]
    sections = [Section("Plots", [Gallery([plot(i) for i in range(1, 8)])])]
    return Report(ODD_NAME, [Table("Findings", ("Name", "Amount", ""), rows)], sections, Verdict(checks))


@pytest.fixture
def small(tmp_path):
    (tmp_path / "report.html").write_text(page(_small_report()), encoding="utf-8")
    return (tmp_path / "report.html").as_uri()


@needs_ngspice
@needs_chromium
def test_a_click_on_the_map_opens_the_curves_of_that_device(browser, demo):
    devices = json.loads((demo / "result.json").read_text())["cards"][0]["devices"]
    with watched(browser) as tab:
        tab.goto((demo / "report.html").as_uri())
        place = tab.locator("figure[data-plot=map]")
        place.evaluate("(figure) => figure.scrollIntoView()")
        reached = [name for title in ("27 °C", "-40 °C", "125 °C") for name in on_plot(tab, title, f"{DOTS}.hint")]
        assert sorted(name.split(", W/L")[0] for name in reached) == sorted(d["label"] for d in devices)
        tab.mouse.click(*pixel(tab, "125 °C", 0.35, 10))
        x, y = on_plot(tab, "W/L = 10/0.35 µm, 125 °C", f"[{DOTS}.x, {DOTS}.y].map((column) => Math.max(...column))")
        (hot,) = (d for d in devices if d["l"] < 1e-6 and d["temp"] > 100)
        assert f"Id error {hot['errors']['id']:.1f} %" in tab.locator("option:checked").first.inner_text()
        # In the linear region at 50 mV, by the square law with a mobility that has halved or worse.
        assert x == pytest.approx(3.3) and 1e-4 < y < 1e-3
        assert on_plot(tab, "Error (%)", "view.model.x_range.end") > 3.3


@needs_chromium
def test_a_finding_leads_to_its_plot_which_zooms_shows_values_and_turns_logarithmic(browser, small):
    with watched(browser) as tab:
        tab.goto(small)
        tab.get_by_text("finding 5").click()
        tab.mouse.move(*pixel(tab, "plot 5", 2, 50))
        tab.locator(".bk-tooltip-content").filter(has_text="50").filter(has_text=ODD_NAME).first.wait_for()
        drag(tab, pixel(tab, "plot 5", 1.2, 10), pixel(tab, "plot 5", 1.8, 30))
        tab.mouse.up()
        assert on_plot(tab, "plot 5", "view.model.y_range.end") == pytest.approx(30, abs=0.5)
        tab.get_by_label("log y").first.click()
        assert on_plot(tab, "plot 5", "view.model.y_scale.type") == "LogScale"
        tab.locator("select").select_option(index=1)
        assert on_plot(tab, "plot 2", f"{DOTS}.y[1]") == 20
        assert tab.title() == ODD_NAME and not tab.locator("img").count()


@needs_ngspice
@needs_chromium
def test_check_and_regress_lead_from_a_finding_to_its_plot(browser, tmp_path):
    library = workflows.Library(tmp_path / "a.lib", "q", vdd=3.3)
    library.file.write_text(".model q nmos level=1 vto=0.6 kp=1e-4 lambda=0.05\n")
    workflows.snapshot(library, tmp_path / "baseline.json")
    library.file.write_text(".model q nmos level=1 vto=0.6 kp=1e-4 lambda=-0.05\n")
    workflows.regress(library, tmp_path / "baseline.json", tmp_path / "regress")
    workflows.check(library, tmp_path / "check")
    with watched(browser) as tab:
        for command in ("check", "regress"):
            tab.goto((tmp_path / command / "report.html").as_uri())
            for folded in tab.locator("summary").all():
                folded.click()
            link = tab.locator("a[data-plot]:visible").last
            link.click()
            place = tab.locator(f"figure[data-plot='{link.get_attribute('data-plot')}']")
            expect(place.locator("canvas").first).to_be_in_viewport(timeout=60_000)


@needs_chromium
def test_tables_sort_by_number_and_filter(browser, small):
    with watched(browser) as tab:
        tab.goto(small)
        amounts = tab.locator("tbody tr:visible td:nth-child(2)")
        tab.get_by_text("Amount").click()
        assert amounts.all_inner_texts() == ["-2.00e-07", "0.500", "3.00", "9.00", "10.0", "100", "–"]
        tab.get_by_text("Amount").click()
        tab.get_by_placeholder("Filter").fill("ODD finding")
        assert amounts.all_inner_texts() == ["100", "10.0", "0.500", "–"]


@needs_chromium
def test_the_verdict_and_the_tables_read_without_javascript(browser, small):
    with watched(browser, java_script_enabled=False) as tab:
        tab.goto(small)
        verdict = tab.locator(".verdict p").all_inner_texts()
        assert verdict[0].startswith("Failed.") and verdict[1:] == [
            "SPICE (passed): It agrees.",
            f"Physical (FAILED): {ODD_NAME}",
        ]
        assert tab.locator("tbody tr:visible").count() == 7


@needs_chromium
def test_a_result_shows_itself_in_a_notebook(browser, tmp_path):
    (tmp_path / "notebook.html").write_text(Result(False, None, _small_report())._repr_html_(), encoding="utf-8-sig")
    with watched(browser) as tab:
        tab.goto((tmp_path / "notebook.html").as_uri())
        frame = tab.frames[1]
        frame.get_by_text("finding 3").click()
        assert on_plot(frame, "plot 3", f"{DOTS}.y[1]") == 30


@needs_ngspice
def test_a_result_prints_as_a_few_lines_and_a_report_needs_no_plotting_library(demo, tmp_path):
    script = (
        "import sys; from mosverify import workflows; result = workflows.inspect(*sys.argv[1:]);"
        "print(result); assert len(repr(result.data)) < 2000; assert not {'matplotlib', 'bokeh'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, demo / "data", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Passed: ") and done.stdout.count("\n") <= 6 and "curves-1" in done.stdout


def test_matplotlib_draws_the_same_description():
    result = Result(False, None, _small_report())
    first, _, bar = result.figure(f"{ODD_NAME}4").axes
    first.figure.canvas.draw()
    assert list(first.lines[-1].get_ydata()) == [1, 40] and len(first.patches) == 1
    assert bar.get_ylabel() == ODD_NAME.replace("$", r"\$")
    with pytest.raises(workflows.InputError, match="figure"):
        result.figure("none")


def test_the_residuals_are_the_errors_of_the_card():
    (device,) = synthetic.devices(synthetic.mm9(), [(10, 10)])
    sweeps = Sweeps.of(device)
    playback = Playback(sweeps, 1.1 * sweeps.current)
    for kind, expected in (("id-vd", 10), ("log-id", math.log10(1.1)), ("gm", 10), ("gm-id", 0)):
        assert playback.panel(kind).residual.coordinates("y").max() == pytest.approx(expected, abs=1e-9)
    _, at = playback.curves("gm")[0]
    assert playback.lines("gm", sweeps.current)[0] == pytest.approx(np.gradient(sweeps.current[at], sweeps.vgs[at]))


def test_devices_of_one_size_do_not_hide_each_other_on_the_map():
    small, large = synthetic.devices(synthetic.mm9(), [(1, 1), (10, 10)], steps=4)
    devices = [large, *(replace(small, name=str(i)) for i in range(12))]
    (axes, _) = draw(size_map("map", devices, range(13), "Error", [""] * 13).draw(), 2).axes
    pixels = axes.transData.transform(axes.collections[0].get_offsets())
    gaps = np.hypot(*(pixels[:, None] - pixels).T) + 1e3 * np.eye(13)
    assert gaps.min() > 8 and axes.collections[0].get_offsets()[0].tolist() == pytest.approx([10, 10])


@pytest.mark.parametrize("polarity", "np")
def test_the_analog_figures_of_the_square_law(polarity):
    """Id = K/2 (W/L) Vgt² (1 + λ Vds), so gm/Id = 2 / Vgt and gm/gds = gm/Id (1/λ + Vds)."""
    model, changes = find_model("level1"), {"VTO": 0.6 * sign(polarity), "KP": 1e-4, "LAMBDA": 0.05, "IS": 0}
    card = Card("q", model, polarity, model.defaults(polarity) | changes)
    density, efficiency, gain = (x[0] for x in analog.small_signal(card, 10e-6, np.array([2e-6]), 27, 3.3))
    saturated = (density > 1e-7) & (density < 5e-5)
    drive = np.sqrt(2 * density[saturated] / (1e-4 * (1 + 0.05 * 1.65)))
    assert saturated.sum() > 10 and efficiency[saturated] == pytest.approx(2 / drive, rel=1e-6)
    assert gain[saturated] == pytest.approx(2 / drive * (20 + 1.65), rel=1e-6)
