"""What a model makes of a pattern."""

from dataclasses import dataclass, field

CLUSTERED, NO_CLUSTERS, OUTSIDE_MODEL = "clustered", "no clusters", "outside model"


@dataclass(frozen=True)
class Answer:
    verdict: str
    notes: list[str]
    values: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    """The value and the ends of its interval for each quantity, in the pattern's unit."""
    blur: float = 0.0
    """How far the interfaces are smeared sideways, for twins to imitate."""


def outside(*reasons: str) -> Answer:
    return Answer(OUTSIDE_MODEL, list(reasons))
