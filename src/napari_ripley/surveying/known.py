"""Search each pattern for features only once, since both the survey and the estimate ask."""

from weakref import WeakKeyDictionary

from napari_ripley.data.pattern import Pattern
from napari_ripley.running.beside import one_at_a_time
from napari_ripley.surveying.detection import Features, find_features

_FOUND: WeakKeyDictionary[Pattern, Features] = WeakKeyDictionary()


def features_of(pattern: Pattern, threads: int) -> Features:
    with one_at_a_time(pattern, "features"):
        if pattern not in _FOUND:
            _FOUND[pattern] = find_features(pattern, threads)
    return _FOUND[pattern]
