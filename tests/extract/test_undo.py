"""Which steps the engine undoes, on exact data of a known card."""

import pytest
import synthetic

FIT = 'targets = { id = 1 }\nparameters = ["VTOR", "BETSQ", "THE1R"]'


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    known, recipe = synthetic.mm9(), tmp_path_factory.mktemp("undo") / "recipe.toml"
    devices = synthetic.devices(known, [(10, 10)])

    def fit(*steps):
        """After a first fit of the drain current: the titles of the undone steps, and the card over the known one."""
        tables = [f'[[stage.step]]\ntitle = "{i}"\n{step}\n' for i, step in enumerate([FIT, *steps])]
        recipe.write_text('format = 1\ntitle = "t"\n[[stage]]\ntitle = "s"\n' + "".join(tables))
        state = synthetic.fit(devices, recipe=recipe, start=known.values).state
        ratios = {name: value / known.values[name] for name, value in state.values.items() if known.values[name]}
        return [record.title for record in state.records if record.undone], ratios

    return fit


def scaling(name, factor):
    return f'action = "set"\nvalues = {{ {name} = "{factor} * {name}" }}'


@pytest.mark.parametrize(("factor", "undone", "left"), [(1.04, [], 1.04), (1.07, ["1"], 1)])
def test_a_small_trade_stands_and_a_large_one_does_not(fitted, factor, undone, left):
    titles, ratios = fitted(scaling("BETSQ", factor))
    assert titles == undone and ratios["BETSQ"] == pytest.approx(left, rel=1e-3)


def test_the_subthreshold_current_is_watched_too(fitted):
    assert fitted(scaling("ZET1R", 0.2))[0] == ["1"]


@pytest.mark.parametrize(("factor", "undone"), [(1.5, []), (3, ["1"])])
def test_a_step_may_leave_more_to_a_later_fit_of_the_current(fitted, factor, undone):
    assert fitted(scaling("BETSQ", factor), 'targets = { id = 1 }\nparameters = ["THE1R"]')[0] == undone


def test_a_start_value_is_judged_only_once_it_is_fitted(fitted):
    titles, ratios = fitted(scaling("BETSQ", 5), scaling("TOX", 1.1), 'targets = { gm = 1 }\nparameters = ["BETSQ"]')
    assert titles == [] and ratios["BETSQ"] == pytest.approx(1, rel=1e-3)


def test_a_start_value_goes_with_its_fit_and_a_step_between_them_stays(fitted):
    bent = 'targets = { gds = 1 }\nparameters = ["ALPR", "BETSQ"]\niterations = 1'
    titles, ratios = fitted(scaling("BETSQ", 100), scaling("TOX", 1.1), bent)
    assert titles == ["1", "3"]
    assert (ratios["BETSQ"], ratios["ALPR"], ratios["TOX"]) == pytest.approx((1, 1, 1.1), rel=1e-3)
