import io

import numpy as np
import pytest
from support import REFERENCE, run

from mosverify import workflows
from mosverify.catalog import load_card
from mosverify.models.base import Model
from mosverify.models.mm9 import MODEL
from mosverify.transistor import Points, sign


@pytest.mark.parametrize("name", ["mm9_n", "mm9_p", "mm9_n_pockets", "mm7_n"])
def test_eval_gives_the_reference_values(name):
    done = run("eval", REFERENCE / f"{name}.json", REFERENCE / f"{name}.csv")
    found = np.genfromtxt(io.StringIO(done.stdout), delimiter=",", names=True)
    expected = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)
    assert len(expected) == 200
    for column in expected.dtype.names:
        np.testing.assert_allclose(found[column], expected[column], rtol=1e-6, atol=0, err_msg=column)


# Section 10.3.2 of the manual, for n and p. Its n-channel K and p-channel GAM1 are misprinted.
ELECTRICAL_DEFAULTS = {
    "VTO": (0.7099154, 1.082125), "KO": (0.6478116, 0.4280174), "K": (0.1053034, 0.4280174),
    "PHIB": (0.6225999, 0.6225999), "VSBX": (0.6599578, 1e-12), "BET": (1.418789e-3, 4.841498e-4),
    "THE1": (0.1923533, 0.2046809), "THE2": (0.01144632, 0.1492490), "THE3": (0.1381597, 0.03267633),
    "GAM1": (0.1476930, 0.09905701), "ETADS": (0.6, 0.6), "ALP": (2.878165e-3, 0.04766925),
    "VP": (0.3338182, 0.1861200), "GAMOO": (0.01861785, 0.01118334), "ETAGAM": (2, 1), "MO": (0.5024606, 0.3801987),
    "ETAM": (2, 1), "PHIT": (0.02662680, 0.02662680), "ZET1": (0.4074464, 1.270446), "VSBT": (2.025926, 100),
    "A1": (6.022073, 6.858299), "A2": (38.01696, 57.32410), "A3": (0.6407407, 0.4254087),
    "COX": (2.979787e-14, 2.717113e-14), "CGDO": (6.392e-15, 6.3584e-15), "CGSO": (6.392e-15, 6.3584e-15),
    "NT": (2.563182e-20, 2.216522e-20),
}  # fmt: skip


@pytest.mark.parametrize("column, polarity", [(0, "n"), (1, "p")])
def test_model_9_scales_its_geometrical_defaults_to_its_electrical_ones(column, polarity):
    miniset = MODEL.minisets(MODEL.defaults(polarity), Points.of(w=20e-6, l=1.5e-6, temp=35.85))
    expected = {name: pair[column] for name, pair in ELECTRICAL_DEFAULTS.items()}
    assert {name: miniset[name][0] for name in expected} == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("polarity", "np")
def test_the_operating_point_of_any_model_follows_model_9_s_conventions(polarity):
    values, way = (
        load_card(REFERENCE / f"mm9_{polarity}.json").values | {"A1R": 0, "SLA1": 0, "SWA1": 0},
        sign(polarity),
    )
    points = Points.of(w=10e-6, l=2e-6, vg=2 * way, vd=way * np.array([0.3, 2, -0.4]), vb=-way)
    exact, general = MODEL.table(values, polarity, points), Model.table(MODEL, values, polarity, points)
    for name in ("vds", "vgs", "vsb", "gm", "gmb", "gds"):
        np.testing.assert_allclose(general[name], exact[name], rtol=1e-5, err_msg=name)
    np.testing.assert_allclose(general["cgd"][:2], (exact["cgd"] + exact["cgdol"])[:2], rtol=1e-9)


def test_eval_refuses_microns_and_names_the_columns_that_it_ignores(tmp_path):
    (tmp_path / "p.csv").write_text("w,l,vd,vg,id,Tamb\n1e-5,1e-6,1,1,0,125\n")
    assert workflows.evaluate(REFERENCE / "mm9_n.json", tmp_path / "p.csv").warnings == (
        "These columns were ignored: Tamb.",
    )
    with pytest.raises(workflows.InputError, match="in metres"):
        workflows.evaluate(REFERENCE / "mm9_n.json", Points.of(w=10, l=1))
