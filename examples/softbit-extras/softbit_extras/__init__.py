"""One component for each of softbit's interfaces."""

import softbit


@softbit.hookimpl
def softbit_components() -> list[type[softbit.Component]]:
    return softbit.components_in(__name__)
