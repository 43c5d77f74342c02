"""MOS Model 7C. Equation numbers are those of F. Wahl's memo "MOS Model 7C Equations" (1987)."""

from mosverify.models.mm7.currents import channel, operating_point
from mosverify.models.mm7.parameters import PARAMETERS
from mosverify.models.mm7.scaling import clip, scale
from mosverify.models.traced import TracedModel

MODEL = TracedModel("mm7", "MOS Model 7C", PARAMETERS, scale, clip, channel, operating_point=operating_point)
