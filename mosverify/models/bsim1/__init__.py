"""BSIM1 as SPICE's level 4. Equation numbers are those of J. R. Pierret's report UCB/ERL M84/99."""

from mosverify.models.base import BuiltIn
from mosverify.models.bsim1.currents import channel, operating_point
from mosverify.models.bsim1.parameters import PARAMETERS
from mosverify.models.bsim1.resistance import WithSheetResistance
from mosverify.models.bsim1.scaling import clip, scale

MODEL = WithSheetResistance(
    "bsim1", "BSIM1", PARAMETERS, scale, clip, channel, operating_point=operating_point, form=BuiltIn(4)
)
