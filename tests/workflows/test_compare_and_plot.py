import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
import synthetic
from support import SHARED, needs_ngspice, needs_osdi, needs_shared, run

from mosverify import workflows
from mosverify.errors import InputError

pytestmark = needs_ngspice


@needs_shared
@needs_osdi
def test_compare_gives_the_figures_of_the_independent_scoring_script(demo, tmp_path):
    for name in ("nch.lib", "nch.osdi"):
        shutil.copy(demo / name, tmp_path)
    data = SHARED / "data" / "measured" / "sky130_nfet_1v8"
    command = [
        sys.executable,
        SHARED / "tools" / "score_card.py",
        data,
        "--lib",
        "nch.lib",
        "--device",
        "nch",
        "--json",
    ]
    done = subprocess.run([*command, "--osdi", "nch.osdi"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    theirs, ours = json.loads(done.stdout), workflows.compare(data, library=workflows.Library(demo / "nch.lib", "nch"))
    assert {name: ours.data.mean[name] for name in theirs["mean"]} == pytest.approx(theirs["mean"], rel=1e-3)
    assert {name: ours.data.median[name] for name in theirs["median"]} == pytest.approx(theirs["median"], rel=1e-3)


def test_the_portable_card_scores_as_the_fit_did_and_a_limit_can_fail(demo, tmp_path):
    done = run(
        "compare",
        demo / "data",
        "--lib",
        demo / "nch_portable.lib",
        "--device",
        "nch",
        "--max-error",
        1,
        "-o",
        tmp_path,
    )
    fitted = json.loads((demo / "result.json").read_text())["cards"][0]["errors"]["mean"]
    assert done.returncode == 1 and "over the limit of 1 %" in done.stdout
    assert json.loads((tmp_path / "result.json").read_text())["usable"]["mean"] == pytest.approx(fitted, rel=1e-3)


def test_a_size_outside_the_bins_is_named_and_fails(tmp_path):
    (tmp_path / "a.lib").write_text(".model q.1 nmos level=54 lmin=1u lmax=20u wmin=1u wmax=20u\n")
    data = synthetic.save(tmp_path / "data", synthetic.devices(synthetic.mm9(), [(10, 10), (10, 0.5)]))
    result = workflows.compare(data, library=workflows.Library(tmp_path / "a.lib", "q"))
    assert not result.passed and result.data.not_simulated == ["w10_l0.5 at 27 °C"] and result.data.usable.devices == 1


def test_a_plot_shows_the_measured_and_the_simulated_curves_as_asked(demo):
    def lines(show):
        picture = workflows.plot(demo / "nch.json", data=demo / "data", device="w10_l2 die 0,0*", show=show)
        drawn = [line for line in picture.figure.axes[0].lines if (line.get_ydata() > 0).any()]
        return {line.get_marker() for line in drawn} - {"."}, picture.errors["id"]

    assert [lines(show)[0] for show in ("both", "measured", "simulated")] == [{"o", "None"}, {"o"}, {"None"}]
    devices = json.loads((demo / "result.json").read_text())["cards"][0]["devices"]
    assert [lines("both")[1]] == [d["errors"]["id"] for d in devices if d["label"].startswith("w10_l2 die 0,0")]
    with pytest.raises(InputError, match="3 n-channel devices match"):
        workflows.plot(demo / "nch.json", data=demo / "data", w=10e-6, l=2e-6)


def test_a_plot_is_saved_and_warns_outside_the_fitted_sizes(demo, tmp_path):
    done = run("plot", demo / "nch.json", "--w", "50u", "--l", "1u", "--kind", "log-id", "-o", tmp_path / "a.svg")
    assert "W = 50 µm is outside the fitted 0.5 to 10 µm" in done.stderr and "<svg" in (tmp_path / "a.svg").read_text()
    (axes,) = workflows.plot(demo / "nch.json", tmp_path / "b.png", kind="bet", against="w").figure.axes
    assert axes.get_ylabel() == "1 / BET" and {line.get_marker() for line in axes.lines} == {"o", "None"}
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")


def test_a_misspelt_parameter_fails_and_so_does_data_that_cannot_be_scored(tmp_path):
    (device,) = synthetic.devices(synthetic.mm9(), [(10, 10)])
    data, card = synthetic.save(tmp_path / "data", [device]), workflows.Library(tmp_path / "a.lib", "q")
    card.file.write_text(".model q nmos level=1 vtoo=0.6\n")
    result = workflows.compare(data, library=card)
    assert not result.passed and result.data.ignored == ["vtoo"] and "VTOO" in result.report.verdict
    card.file.write_text(".model q nmos level=1 vto=0.6\n")
    assert workflows.compare(data, library=card).passed
    (tmp_path / "low.csv").write_text("w,l,vd,vg,id\n" + "".join(f"1e-5,1e-5,0.01,{v},{v}e-6\n" for v in range(1, 5)))
    assert not workflows.compare(tmp_path / "low.csv", library=card).passed


def test_the_typical_corner_and_the_devices_of_the_card_s_type_are_scored(tmp_path):
    sizes = [(10, 10), (10, 5), (5, 10), (5, 5)]
    depleted = [replace(d, name=f"d{d.name}") for d in synthetic.devices(synthetic.mm9(VTOR=-1.5), sizes[:3])]
    data = synthetic.save(tmp_path / "data", [*synthetic.devices(synthetic.mm9(), sizes), *depleted])
    sections = {"ss": -1.3, "nom": -1.5}
    text = "".join(f".lib {name}\n.model q nmos level=1 vto={vto} kp=1e-4\n.endl\n" for name, vto in sections.items())
    (tmp_path / "a.lib").write_text(text)
    found = workflows.compare(data, library=workflows.Library(tmp_path / "a.lib", "q", list(sections))).data
    assert found.section == "nom" and {d.label for d in found.devices} == {d.label for d in depleted}
