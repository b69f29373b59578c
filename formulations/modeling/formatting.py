from formulations.modeling.units import DIGITS  # noqa  # SHIM
from formulations.modeling.units import format_number as number  # noqa  # SHIM
from formulations.modeling.units import format_money as money  # noqa  # SHIM
from formulations.modeling.units import format_dollars as dollars  # noqa  # SHIM
from formulations.modeling.units import format_days as days  # noqa  # SHIM
