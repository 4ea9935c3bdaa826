"""What an overlay is made of, whatever it was read from."""

from pydantic import BaseModel, ConfigDict

from softbit.studies.spec.sweep import Label


class OverlayPoint(BaseModel):
    """One value of a curve that was not simulated here. Manifests store it, so a new field needs a default."""

    model_config = ConfigDict(ser_json_inf_nan="constants", defer_build=True)

    curve: str
    at: dict[str, Label]
    metric: str
    value: float
    low: float | None = None
    high: float | None = None
    cite: str | None = None
    """Where the value was published."""
