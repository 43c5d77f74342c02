"""MOS Model 9, level 903. Equation numbers are those of Philips' "The MOS model, level 903"."""

from mosverify.models.mm9.charges import charges
from mosverify.models.mm9.currents import channel
from mosverify.models.mm9.noise import noise
from mosverify.models.mm9.operating_point import operating_point
from mosverify.models.mm9.parameters import PARAMETERS
from mosverify.models.mm9.scaling import clip, scale
from mosverify.models.traced import TracedModel

MODEL = TracedModel("mm9", "MOS Model 9", PARAMETERS, scale, clip, channel, charges, noise, operating_point)
