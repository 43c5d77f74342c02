"""First estimates by published hand methods, as recipe actions."""

from mosverify.extract.estimates import bsim1, square_law
from mosverify.extract.task.state import Action

CARD_ACTIONS: dict[str, Action] = {
    "bsim1_sizes": bsim1.size_dependence,
    "ratio_method": square_law.ratio_method,
    "keep": square_law.keep,
}
DEVICE_ACTIONS: dict[str, Action] = {
    "bsim1_sequence": bsim1.sequence,
    "bsim1_subthreshold": bsim1.subthreshold_switch,
    "bsim1_card_terms": bsim1.card_terms,
}
