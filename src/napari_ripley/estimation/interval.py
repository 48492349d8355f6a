"""A value with its interval."""

from dataclasses import asdict, dataclass

from napari_ripley.base.quantities import QUANTITIES
from napari_ripley.base.stored import stored
from napari_ripley.base.wording import figure


@stored("Interval", "value", "low", "high")
@dataclass(frozen=True)
class Interval:
    """A best value, and the range that holds the truth at the estimate's level.

    Attributes
    ----------
    value, low, high : float
        In the unit of the quantity.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> nr.Interval(1.5, 1.4, 1.65)
    1.5 [1.4, 1.65]
    """

    value: float
    low: float
    high: float

    def __repr__(self) -> str:
        return f"{self.value:.4g} [{self.low:.4g}, {self.high:.4g}]"

    def to_dict(self) -> dict[str, float]:
        """Return the three numbers by name."""
        return asdict(self)

    def _range(self, quantity: str) -> str:
        """The two ends, in the unit in which a quantity is shown."""
        shown = QUANTITIES[quantity]
        if "×" in (text := shown.text(self.value)):
            unit = 10.0 ** int(f"{self.value * shown.factor:.2e}".split("e")[1]) / shown.factor
            return (
                f"{figure(self.low / unit)} to {figure(self.high / unit)}{text[text.index(' ') :]}"
            )
        return f"{shown.text(self.low)} to {shown.text(self.high)}"
