"""How quickly the report opens and the tuner redraws, in headless Chromium without a graphics card.

Usage: pages.py [FOLDER], where FOLDER holds the output of `extract` with PSP and the name `dut` on ihp_pmos_lv.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import psutil
from common import MEASURED, ROOT, require_data, timed

sys.path.append(str(ROOT / "tests"))
from browser import PLOTS, chromium, handle_of, on_plot, tuner, watched

DATA, MOVES, OPENINGS = MEASURED / "ihp_pmos_lv", 40, 5

# From the pointer's move until every plot has painted the new lines, the errors are new, and the frame is over.
_NEXT_REDRAW = f"""() => {{
  const page = Bokeh.documents[0], once = (signal) => new Promise((done) => {{
    const slot = () => {{ setTimeout(() => signal.disconnect(slot)); done() }}
    signal.connect(slot)
  }})
  const moved = new Promise((done) => document.onpointermove = (event) => done(event.timeStamp))
  const views = {PLOTS}
  const source = views[0].model.renderers.map((each) => each.data_source).find((each) => each.name == "lines")
  const lines = once(source.properties.data.change)
  const painted = lines.then(() => Promise.all(views.map((view) => once(view.repainted))))
  const errors = once(page.get_model_by_name("errors").properties.text.change)
  window.took = null
  Promise.all([moved, painted, errors]).then(([start]) => setTimeout(() => window.took = performance.now() - start))
}}"""
_ALL_IN_VIEW = f"""() => {{
  const seen = (element) => element.getBoundingClientRect().top < innerHeight
  const cells = [...document.querySelectorAll(".panel")].filter(seen), views = {PLOTS}
  return cells.length && cells.every((cell) => views.some((v) => cell.contains(v.el) && v.is_idle)) && performance.now()
}}"""


def cpu_seconds() -> float:
    """Of the browser and the tuner so far. On a busy machine it says more than the clock."""
    own = [p for p in psutil.Process().children(recursive=True) if p.name() != "node"]
    return sum(sum(p.cpu_times()[:4]) for p in own)


def opening(browser, page: Path) -> tuple[float, float]:
    """Seconds, and CPU seconds, in a new tab until the plots of the map and all others in view are drawn."""
    with watched(browser) as tab:
        tab.wait_for_timeout(1000)
        before = cpu_seconds()
        tab.goto(page.as_uri() + "#section1")
        return tab.wait_for_function(_ALL_IN_VIEW, polling=50).json_value() / 1000, cpu_seconds() - before


def redraws(tab) -> tuple[list[float], float]:
    """Milliseconds for each move of the slider of the flat-band voltage, and the mean of CPU time."""
    x, y = handle_of(tab, "VFBO")
    tab.mouse.down()
    times, before = [], cpu_seconds()
    for move in range(MOVES):
        tab.evaluate(_NEXT_REDRAW)
        tab.mouse.move(x + 3 * (move % 20 + 1), y)
        times.append(tab.wait_for_function("() => window.took", polling=50).json_value())
    work = 1000 * (cpu_seconds() - before) / MOVES
    tab.mouse.up()
    return times, work


def main() -> None:
    require_data()
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        out = Path(sys.argv[1]).resolve() if sys.argv[1:] else Path(scratch, "out")
        if not sys.argv[1:]:
            timed("extract", DATA, "--model", "psp", "--name", "dut", "-o", out)
        seconds, cpu = zip(*(opening(browser, out / "report.html") for _ in range(OPENINGS)), strict=True)
        print(f"Report: {(out / 'report.html').stat().st_size / 1e6:.1f} MB")
        print(f"Opens in {statistics.median(seconds):.2f} s (median of {OPENINGS}; slowest {max(seconds):.2f} s)")
        print(f"  {statistics.median(cpu):.2f} s of CPU", flush=True)
        with tuner(out / "dut.json", DATA, "-o", Path(scratch, "tuned")) as (_, address), watched(browser) as tab:
            tab.goto(address)
            on_plot(tab, "W/L", "true")
            for more in ("", "id-vd"):
                if more:
                    tab.get_by_role("button", name=more).click()
                    tab.wait_for_function(f"() => {PLOTS}.filter((view) => view.is_idle).length == 12")
                tab.wait_for_timeout(2000)
                (times, work), plots = redraws(tab), tab.evaluate(f"() => {PLOTS}.length")
                middle, slowest = statistics.median(times), max(times)
                print(f"Six devices in {plots} plots: {middle:.0f} ms (median of {MOVES}; slowest {slowest:.0f} ms)")
                print(f"  {work:.0f} ms of CPU a move, browser and server together", flush=True)


if __name__ == "__main__":
    main()
