"""How often the envelope test's sentence is right: python -m benchmarks.sentences [PATTERNS]"""

import sys
from collections import Counter
from functools import partial

import numpy as np

import napari_ripley as nr
from tests import arrangements as made

CASES = {
    "random": made.random,
    "dimers": made.dimers,
    "solute that avoids itself": partial(made.avoiding, strength=0.35),
    "gradient, 2% to 8%": made.gradient,
    "the same in 15,000 ions": partial(made.gradient, side=25),
    "step, 2% to 8%": partial(made.gradient, step=True),
    "drift, 4% to 6%": partial(made.gradient, side=50, ends=(0.04, 0.06)),
    "drift and 12 clusters": partial(made.gradient, side=50, ends=(0.04, 0.06), n_clusters=12),
    "gradient and 12 clusters": partial(made.gradient, side=50, n_clusters=12),
    "L1₂ order, blurred": partial(made.l12, noise=0.08),
}


def main(count: int) -> None:
    for name, make in CASES.items():
        tally: Counter[str] = Counter()
        for seed in range(count):
            tested = nr.envelope(make(np.random.default_rng(seed)), n_relabelings=99, workers=1)
            both = " (both ways)" * ("pairs than at random" in tested._predicate())
            tally[tested.arrangement + both] += 1
        print(f"{name}: {dict(tally)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
