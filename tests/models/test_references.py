import io

import numpy as np
import pytest
from support import REFERENCE, run

from mosverify.models.mm9 import MODEL
from mosverify.transistor import Points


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
