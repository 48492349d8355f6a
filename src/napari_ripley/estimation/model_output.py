"""What applying a model to a pattern gives, before it becomes an `Estimate`."""

from dataclasses import dataclass, field
from typing import NamedTuple

CLUSTERED, NO_CLUSTERS, OUTSIDE_MODEL = "clustered", "no clusters", "outside model"


@dataclass(frozen=True)
class ModelOutput:
    """A verdict, its notes and, if the verdict is "clustered", the numbers."""

    verdict: str
    notes: list[str]
    values: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    """The value and the ends of its interval for each quantity, in the pattern's unit."""
    blur: float = 0.0
    """The sideways standard deviation of the interfaces, in the pattern's unit, for twins."""
    cause: str | None = None
    """The foremost reason for a refusal."""


class Refusal(NamedTuple):
    cause: str
    """A clause that can follow "since" in the summary sentence."""
    remedy: str = ""

    @property
    def note(self) -> str:
        return f"{self.cause[0].upper()}{self.cause[1:]}. {self.remedy}".strip()


def outside_model(*refusals: Refusal) -> ModelOutput:
    """Refuse to give numbers, for these reasons."""
    return ModelOutput(OUTSIDE_MODEL, [each.note for each in refusals], cause=refusals[0].cause)
