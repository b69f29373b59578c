from formulations.closed_form.conditions import CLOSED_FORM  # noqa  # SHIM
from formulations.closed_form.conditions import RecognizedRules as Reading  # noqa  # SHIM
from formulations.closed_form.conditions import not_an_order_rule  # noqa  # SHIM
from formulations.closed_form.conditions import recognize_rules as read_rules  # noqa  # SHIM
