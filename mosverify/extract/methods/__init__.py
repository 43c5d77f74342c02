"""Published hand methods, as recipe actions."""

from mosverify.extract.state import Action

CARD_ACTIONS: dict[str, Action] = {}
DEVICE_ACTIONS: dict[str, Action] = {}
