"""A value with its interval."""

import math
from dataclasses import asdict, dataclass
from decimal import Context

from napari_ripley.base.quantities import QUANTITIES
from napari_ripley.base.stored import stored
from napari_ripley.base.wording import figure, power_of_ten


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
        size = abs(self.value * shown.factor)
        if not 1e9 <= size < math.inf:
            return f"{shown.text(self.low)} to {shown.text(self.high)}"
        power = Context(prec=3).create_decimal(size).adjusted()  # that of the rounded value
        unit = 10.0**power / shown.factor
        return f"{figure(self.low / unit)} to {figure(self.high / unit)}{power_of_ten(power)}"
