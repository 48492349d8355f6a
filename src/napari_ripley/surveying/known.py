"""Search each pattern for features only once, since both the survey and the estimate ask."""

from napari_ripley.data.pattern import Pattern
from napari_ripley.running.beside import once_for
from napari_ripley.surveying.detection import Features, find_features


def features_of(pattern: Pattern, threads: int) -> Features:
    return once_for(pattern, "features", lambda: find_features(pattern, threads))
