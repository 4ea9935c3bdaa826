"""Comparative studies: sweeps, execution, the result store, statistics and the report.

`Study` and `Results` are the way in. Beneath them, each folder imports only those listed before it: `spec` resolves a
study file, `store` holds trials and estimates from them, `run` runs the missing trials, and `report` shows the results.

The public names are listed in `__init__.pyi`. Each is imported when first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
