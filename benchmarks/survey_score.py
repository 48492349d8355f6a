"""Fit the weights of the survey's score, and set its false-alarm rate. It takes about 15 minutes.

python -m benchmarks.survey_score [--keep FILE.json]

With --keep, the candidates' measures are stored there, and a second run only fits them again. The
seeds here lie from 3000 to 4999: judge the survey on others.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

from benchmarks.awkward import WITH_FEATURES, WITHOUT_FEATURES, awkward
from benchmarks.needles import ALLOYS, FEATURES, needle
from benchmarks.populations import POPULATIONS, population
from benchmarks.survey import AGED, as_pattern, clean_cases, feature_cases, pole_cases
from napari_ripley.surveying.candidates import WEIGHTS_FILE
from napari_ripley.surveying.search import Search
from napari_ripley.surveying.specimen import Specimen

FALSE_ALARMS = 0.015
"""The share of the specimens without features in which one may be found."""
AGAINST = {"loose", "level", "on_precipitates", "among_rods", "porous", "necks", "sheetlike"}
"""These measures may count only against a feature, and all others only for it."""
FORMS = {
    "boundary": ("sheet",),
    "line": ("curve",),
    "phase": ("solid", "gap"),
    "cap": ("solid", "gap"),
    "pole": ("trough",),
}
FALSE, UNCLEAR = -1, -2
N_FOLDS = 5


def cases():
    """Yield a function and its arguments for each specimen."""
    for case in (*feature_cases(66, 3000), *pole_cases(10, 3300), *clean_cases(84, 3100)):
        yield needle, case
    for alloy, _, n_ions, seed in clean_cases(140, 4200):
        yield needle, (alloy, [], min(n_ions, 1_000_000), seed)
    for seed in range(4500, 4530):
        alloy = ("Al-Mg-Si rods", "Ni superalloy", "Fe-Cr")[seed % 3]
        yield needle, (alloy, [], (300_000, 900_000)[seed % 2], seed)
    for seed in range(3400, 3480):
        rng = np.random.default_rng(seed)
        names = rng.choice(list(FEATURES), rng.integers(1, 3), replace=False).tolist()
        yield needle, (list(ALLOYS)[seed % 14], names, int(2.5e5 * 4 ** rng.random()), seed)
    for seed in range(4000, 4150):
        rng = np.random.default_rng(seed)
        names = [rng.choice(["dislocation", "dislocation", "loop"])]
        if rng.random() < 0.4:
            names.append(rng.choice(["carbide", "flat boundary", "cap", "second grain"]))
        alloys = (
            *AGED * 2,
            "reactor steel, sparse",
            "Fe-Cu",
            "two sizes",
            "oxide-strengthened steel",
        )
        yield needle, (alloys[seed % 10], names, int(4e5 * 3 ** rng.random()), seed)
    for k in range(120):
        yield population, (POPULATIONS[k % 15], (250_000, 500_000)[k % 2], 4600 + k)
    names = (*WITHOUT_FEATURES * 3, *WITH_FEATURES, *["line in a slice"] * 3, "faint phase")
    for seed in range(3500, 3500 + 14 * len(names)):
        yield awkward, (names[seed % len(names)], seed)


class FullSearch(Search):
    """Judges the candidates of every scale, of which the score has to accept only one."""

    def _accept_from(self, proposer):
        return self._accept([candidate for scale in proposer() for candidate in scale])


def candidates_of(case):
    """Search a specimen with the truth as the judge, and return a row for each candidate."""
    drawn = case[0](*case[1])
    features = getattr(drawn, "features", [])
    specimen = Specimen(drawn if case[0] is population else as_pattern(drawn), 1)
    rows = [{"form": None, "is_clean": not features}]

    def judge(candidate):
        if candidate.form is None:
            return 1
        points = specimen.to_nm(candidate.points[:: len(candidate.points) // 2000 + 1])
        gaps = [each["distance"](points) - each.get("width", 0) / 2 for each in features]
        kinds = [FEATURES[each["name"]] for each in features]
        own = [k for k, kind in enumerate(kinds) if candidate.form in FORMS[kind]]
        truth = FALSE
        if own and (np.min([gaps[k] for k in own], axis=0) < 0.8).mean() > 0.7:
            truth = max(own, key=lambda k: (gaps[k] < 0.8).mean())
        elif "pole" in kinds and candidate.form == "trough":
            truth = UNCLEAR  # a zone line, or the pole where the reconstruction has moved it
        elif candidate.form == "solid" and not own:
            truth = FALSE  # a boundary or a line that is taken for a phase has the wrong name
        elif gaps and (np.min(gaps, axis=0) < 1 + 2**candidate.level).mean() > 0.3:
            truth = UNCLEAR
        rows.append({"form": candidate.form, "truth": truth, "measures": candidate.measures})
        return len(candidate.points) / 10**candidate.level if truth >= 0 else -1

    FullSearch(specimen, judge).run()
    return [rows[0] | row for row in rows]


def fit(measures, groups, is_real):
    """Logistic regression in which a feature, or a specimen's false candidates, count as one.

    A group's score is that of its best candidate, softly. One feature in 50 may be unfindable, and
    one specimen in 500 may hold a perfect likeness of one, so that neither bends the weights.
    """
    mean, scale = measures.mean(), measures.std().clip(lower=0.2)
    design = np.column_stack([(measures - mean) / scale, np.ones(len(measures))])
    groups = np.unique(groups, return_inverse=True)[1]
    signs = np.where(np.bincount(groups, is_real) > 0, 1, -1)
    lapses = np.where(signs > 0, 0.02, 0.002)
    costs = np.where(signs > 0, 1, 2)

    def loss(weights):
        odds = np.exp(np.clip(design @ weights, -300, 300))
        totals = np.bincount(groups, odds)
        right = special.expit(signs * np.log(totals))
        chances = lapses + (1 - lapses) * right
        slopes = costs * (1 - lapses) * right * (1 - right) * signs / chances / totals
        ridge = 0.3 * np.r_[weights[:-1], 0]
        value = ridge @ weights - costs @ np.log(chances)
        return value, 2 * ridge - design.T @ (slopes[groups] * odds)

    bounds = [(None, 0) if name in AGAINST else (0, None) for name in measures] + [(None, None)]
    found = optimize.minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x
    weights = found[:-1] / scale
    return weights, found[-1] - weights @ mean


def calibrate(specimens):
    table = pd.DataFrame(
        [row | {"specimen": k} for k, rows in enumerate(specimens) for row in rows]
    )
    n_clean = table["specimen"][table["is_clean"]].nunique()
    table = table[table["truth"] > UNCLEAR].assign(score=np.nan)
    fitted = {}
    for form, part in table.groupby("form"):
        measures = pd.DataFrame(part["measures"].tolist(), part.index)
        groups, is_real = 100 * part["specimen"] + part["truth"], part["truth"] >= 0
        fitted[form] = fit(measures, groups, is_real)
        for fold in range(N_FOLDS):
            held = part["specimen"] // 7 % N_FOLDS == fold
            weights, bias = fit(measures[~held], groups[~held], is_real[~held])
            table.loc[held.index[held], "score"] = measures[held] @ weights + bias
    highest = table[table["is_clean"]].groupby("specimen")["score"].max().nlargest(n_clean)
    threshold = highest.iloc[int(FALSE_ALARMS * n_clean) :][:2].mean()
    best = table.groupby(["form", "specimen", "truth"], as_index=False)["score"].max()
    print(f"Threshold {threshold:.2f}, from {n_clean} specimens without features. Held out:")
    print(pd.crosstab([best["form"], best["truth"] >= 0], best["score"] > threshold))
    return {
        form: {"bias": round(bias - threshold, 2)} | weights.round(2).to_dict()
        for form, (weights, bias) in fitted.items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path)
    kept = parser.parse_args().keep
    if kept and kept.exists():
        found = json.loads(kept.read_text())
    else:
        with ProcessPoolExecutor() as pool:
            found = list(pool.map(candidates_of, cases()))
        if kept:
            kept.write_text(json.dumps(found))
    Path(str(WEIGHTS_FILE)).write_text(json.dumps(calibrate(found), indent=2) + "\n")
