from formulations.modeling.declaration import defect_rate_notes  # noqa  # SHIM
from formulations.modeling.declaration import omissions_to_report  # noqa  # SHIM
