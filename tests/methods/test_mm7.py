import known_cards
import pytest
import synthetic

SIZES = [(20, 20), (20, 5), (20, 2.5), (20, 1.5), (20, 1.2), (5, 20), (2, 20), (2, 1.5)]

# The recipe refers the card to the largest device and to Vsb = 0, and fits LAP for LTOL too.
REFERRED = {"VSBREF": 0, "LREF": 20e-6, "WREF": 20e-6, "LTOL": 0, "TH3N": 0.02, "GAMMAN": 0.008, "SHIFTN": 0.005}


@pytest.mark.parametrize("polarity", "np")
def test_known_parameters_come_back(polarity):
    card = known_cards.card("mm7", polarity, **REFERRED)
    found = synthetic.fit(synthetic.devices(card, SIZES, temps=(-40, 27, 125), vdd=5), "mm7")
    assert found.card.values == pytest.approx(card.values, rel=0.02, abs=0)
    assert len(found.minisets()[0]) == 24
