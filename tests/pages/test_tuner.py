"""`tune` as users start it: in its own process, and in a real browser."""

import http.client
import json
import shlex
import socket
import tomllib
from dataclasses import replace
from urllib.parse import urlsplit

import psutil
import pytest
import synthetic
from browser import ODD_NAME, PLOTS, chromium, drag, handle_of, needs_chromium, on_plot, pixel, tuner, watched
from support import needs_ngspice, run

from mosverify.data.readers import tidy
from mosverify.data.screening.screen import screen
from mosverify.errors import InputError
from mosverify.report.curves import Playback
from mosverify.tuner.parameters import POSITIONS
from mosverify.tuner.region import EVERYWHERE, region_of
from mosverify.tuner.tuning import Tuning
from mosverify.workflows import tune
from mosverify.workflows.tune import _task

TRUE_THRESHOLD = synthetic.KNOWN["VTOR"]
LINE_END = f"{PLOTS}[0].model.renderers.find((r) => r.data_source.name == 'lines').data_source.data.ys[0].at(-1)"


def _devices():
    first, *others = synthetic.devices(synthetic.mm9(), [(10, 10), (10, 3), (10, 1.5), (10, 0.5), (1, 10)])
    return [replace(first, name=ODD_NAME), *others]


@pytest.fixture
def folder(tmp_path):
    """Simulated data, and a card that is right but for its threshold."""
    (tmp_path / "data ü.csv").write_text(tidy.to_csv(_devices()), encoding="utf-8")
    (tmp_path / "nch.json").write_text(synthetic.mm9(VTOR=0.7).to_json())
    return tmp_path


def _tuning(folder, **changes):
    card = synthetic.mm9(**changes)
    return Tuning(card, _task(card, screen(_devices()), None), folder, None)


def _parameters(path):
    return json.loads(path.read_text())["parameters"]


@needs_ngspice
@needs_chromium
def test_drag_fit_undo_stop_resume_save_and_replay(folder):
    arguments, original = ("nch.json", "data ü.csv", "-o", "tuned"), (folder / "nch.json").read_bytes()
    with chromium() as browser:
        with tuner(*arguments, cwd=folder) as (process, address), watched(browser) as tab:
            tab.goto(address)
            status, errors = tab.locator(".status"), tab.locator(".errors")
            at_start = on_plot(tab, "W/L = 10/10", LINE_END)
            assert ODD_NAME in errors.locator("td").first.inner_text() and not tab.locator("img").count()
            assert any(ODD_NAME in text for text in tab.locator(".choices__item").all_text_contents())

            x, y = handle_of(tab, "VTOR")
            drag(tab, (x, y), (x + 40, y))
            tab.wait_for_function(f"() => {LINE_END} < 0.99 * {at_start}")
            errors.locator("td.bad").first.wait_for()
            assert not (folder / "tuned").exists()  # nothing counts while the slider is held
            tab.mouse.up()
            status.get_by_text("VTOR from 0.7 to").wait_for()
            tab.locator(".effects tr", has_text="All others").locator("td.bad").first.wait_for()

            tab.locator(".tick input").first.check()
            drag(tab, pixel(tab, "W/L = 10/10", 1, 1e-7), pixel(tab, "W/L = 10/10", 2, 1e-4))
            tab.mouse.up()
            tab.locator(".plan").get_by_text("VTOR, where gate_sweep").wait_for()
            tab.get_by_role("button", name="Fit", exact=True).click()
            status.get_by_text("Fit VTOR, on 3 devices").wait_for()

            number = tab.locator(".number input").first
            for text, answer in (("<b>", "Not set"), ("900m", "to 0.9.")):
                number.fill(text)
                number.press("Enter")
                status.get_by_text(answer).wait_for()
            tab.get_by_role("button", name="Undo").click()
            status.get_by_text("Undone").wait_for()
            tab.close()
            process.kill()

        with tuner(*arguments, cwd=folder) as (process, address), watched(browser) as tab:
            tab.goto(address)
            tab.locator(".status").get_by_text("2 earlier steps").wait_for()
            tab.get_by_role("button", name="Save").click()
            tab.locator(".status").get_by_text("Saved in tuned. PASSED").wait_for(timeout=200_000)
    assert process.returncode == 0 and (folder / "nch.json").read_bytes() == original

    tuned, recipe = _parameters(folder / "tuned/nch.json"), (folder / "tuned/recipe.toml").read_text(encoding="utf-8")
    assert tuned == _parameters(folder / "nch.json") | {"VTOR": pytest.approx(TRUE_THRESHOLD, abs=1e-4)}
    assert json.loads((folder / "tuned/result.json").read_text())["cards"][0]["verification"]["checks"]
    assert [step.get("action", "fit") for step in tomllib.loads(recipe)["stage"][0]["step"]] == ["set", "fit", "check"]
    done = run(*shlex.split(recipe.splitlines()[0].removeprefix("# Replay: mosverify")), cwd=folder)
    assert done.returncode == 0 and _parameters(folder / "replayed/nch.json") == tuned


@needs_chromium
def test_the_plots_follow_the_choice_of_kinds_and_keep_the_region(folder):
    def drawn(part):
        """Of the first plot, whose renderers are the start's lines, the circles, the moving lines and the region."""
        return f"{PLOTS}[0].model.renderers.at({part})"

    start, region = f"{drawn(0)}.visible", f"{drawn(-1)}.data_source.data.x"
    arguments = ("nch.json", "data ü.csv", "-o", "tuned")
    with chromium() as browser, tuner(*arguments, cwd=folder) as (_, address), watched(browser) as tab:
        tab.goto(address)
        drag(tab, pixel(tab, "W/L = 10/10", 1, 1e-7), pixel(tab, "W/L = 10/10", 2, 1e-4))
        tab.mouse.up()
        tab.wait_for_function(f"() => {region}.length")
        assert all(1 <= vgs <= 2 for vgs in tab.evaluate(f"() => [...{region}]"))
        assert tab.evaluate(f"() => {start}")
        tab.locator(".compare input").uncheck()
        tab.wait_for_function(f"() => !{start}")

        tab.get_by_role("button", name="id-vg").click()
        tab.wait_for_function(f"() => {PLOTS}.filter((view) => view.is_idle).length == 6")
        assert on_plot(tab, "W/L = 10/10", "view.model.y_scale.type") == "LinearScale"
        assert tab.evaluate(f"() => {region}.length") and not tab.evaluate(f"() => {start}")
        tab.get_by_role("button", name="Clear the region").click()
        tab.wait_for_function(f"() => !{region}.length")


def test_only_the_printed_address_is_served_and_only_on_loopback(folder):
    def visit(address):
        url = urlsplit(address)
        token = url.query.removeprefix("token=")

        def status(path, **headers):
            connection = http.client.HTTPConnection("127.0.0.1", url.port, timeout=60)
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

        script, own = "static/js/bokeh.min.js", f"/?{url.query}"
        assert status(own) == status(f"/{token}/{script}") == status(own, Origin=f"http://{url.netloc}") == 200
        for path in (
            "/",
            "/?token=",
            own[:-1],
            own + "0",
            "/?token=%FF",
            "/ws",
            f"/{script}",
            f"/{token[:-1]}/{script}",
        ):
            assert status(path) == 403, path
        for path in (own, f"/ws?{url.query}"):
            assert status(path, Host=f"example.invalid:{url.port}") == status(path, Origin="null") == 403
            assert status(path, Origin="http://example.invalid") == status(path, Origin="http://127.0.0.1:1") == 403
        listening = [c.laddr.ip for c in psutil.Process().net_connections() if c.laddr.port == url.port]
        assert set(listening) == {"127.0.0.1"}
        tokens.append(token)

    tokens = []
    for _ in range(2):
        assert tune(folder / "nch.json", folder / "data ü.csv", folder / "tuned", wait=visit) is None
    assert len(set(tokens)) == 2


def test_what_would_lose_work_is_refused(folder):
    def start(out, params="nch.json", **options):
        tune(folder / params, folder / "data ü.csv", folder / out, wait=print, **options)

    (folder / "link").symlink_to(folder)
    for out in (".", "link"):
        with pytest.raises(InputError, match="would overwrite"):
            start(out)
    first, second = _tuning(folder / "tuned"), _tuning(folder / "tuned")
    first.set("KOR", 0.5)
    with pytest.raises(InputError, match="Another `tune`"):
        second.set("KOR", 0.6)
    with pytest.raises(InputError, match="another card"):
        start("tuned")
    with pytest.raises(InputError, match="effective length"):
        first.set("LAP", 1e-6)
    assert _tuning(folder / "tuned").history.card.values == synthetic.mm9(KOR=0.5).values
    with pytest.raises(InputError, match="No usable device matches"):
        start("other", devices=["none"])
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="cannot be used"):
        start("other", port=taken.getsockname()[1])


def test_a_fit_moves_only_what_is_ticked_and_can_be_undone(tmp_path):
    tuning = _tuning(tmp_path, VTOR=0.7, BETSQ=0.9e-4)
    start = tuning.history.card.values
    tuning.fit(["VTOR", "BETSQ"], EVERYWHERE, None)
    fitted = tuning.history.card.values
    assert fitted == start | {name: pytest.approx(synthetic.KNOWN[name], rel=1e-4) for name in ("VTOR", "BETSQ")}
    tuning.undo()
    assert tuning.history.card.values == start
    tuning.redo()
    assert _tuning(tmp_path, VTOR=0.7, BETSQ=0.9e-4).history.card.values == fitted


@pytest.mark.parametrize(
    ("kind", "x", "y"), [("id-vd", (2, 3), (0, 1e-4)), ("log-id", (-1, 4), (1e-9, 1e-7)), ("gm", (1, 2), (0, 1))]
)
def test_a_region_holds_the_shown_points_in_the_box_and_no_others(tmp_path, kind, x, y):
    tuning = _tuning(tmp_path)
    specimen = tuning.specimens[0]
    playback = Playback(specimen.sweeps, usable=specimen.usable)
    at, height = playback.measured_points(kind)
    swept = playback.swept(kind)[at]
    inside = (x[0] <= swept) & (swept <= x[1]) & (y[0] <= height) & (height <= y[1])
    assert 3 < inside.sum() < len(at)
    assert (tuning.window(region_of(playback, kind, x, y), specimen)[at] == inside).all()
    with pytest.raises(InputError, match="No usable measured point"):
        region_of(playback, kind, (10, 11), y)


def test_each_parameter_is_in_one_group_and_its_slider_spans_its_value_within_the_limits(tmp_path):
    tunable, values = _tuning(tmp_path).parameters, synthetic.mm9().values
    assert sorted(name for names in tunable.groups().values() for name in names) == sorted(tunable.by_name)
    assert tunable.search("vtor")[0] == "VTOR" and set(tunable.search("KOR, betsq")) == {"KOR", "BETSQ"}
    for name, parameter in tunable.by_name.items():
        slider = tunable.slider_range(name)
        assert parameter.low <= slider.value(0) < slider.value(POSITIONS) <= parameter.high, name
        assert slider.low <= values.get(name, parameter.default) <= slider.high, name
        assert slider.position(slider.value(123)) == pytest.approx(123, abs=0.51), name
