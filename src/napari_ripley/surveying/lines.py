"""Decorated dislocations and loops: enriched curves far longer than any precipitate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_ripley.surveying.arcs import Curve, extended, longest_arc
from napari_ripley.surveying.maps import (
    SOLUTE,
    Candidate,
    Maps,
    View,
    lookup,
    principal_axes,
    regions_of,
)
from napari_ripley.surveying.tubes import Tube, centered, tube_around

# Tuned on benchmarks/needles.py and populations.py, `simulate`, and the reference and measured
# patterns.
_SEARCHES = ((0, 0.12, 3), (0, 0.05, 3), (0, 0.02, 3), (0, 0.12, 2), (1, 0.08, 3))
"""The level of each view that is searched, the share that may be rich, and how significantly."""
_LEAST_LEAD = 1.3
"""A line's least length over that of the third longest precipitate, or chain of them."""
_LEAST_PRODUCT = 24.0
"""Of that lead and its length over its width: the less it leads, the thinner a line has to be."""
_LEAST_ASPECT = 3.5
"""The length over the width of a line with no precipitates around it."""
_SURE_ASPECT = 7.0
"""What is asked in a coarse view, and what is enough for a very even line with no loose end."""
_BEYOND_CHAINS = 9.5
"""The length over the width that is always enough."""
_VERY_EVEN = 0.58
_LEAST_FLOOR = 0.55
_LEAST_FOREIGN_EXCESS = 0.025
_CUT_SHORT = 1.6
"""What a line is credited with if it closes, or the surface or a feature hides both its ends."""
_ROUND = 0.5
_ROD_ASPECT = 1.9
"""Of the typical region, among rods."""
_LONE_ROD_ASPECT = 4.5
_DEEPEST_NECK = 0.3
"""Of a rod."""
_OVER_RODS = 2.0
"""Among rods or plates, a line's least length over that of the longest."""
_ALIKE = 1.7
"""The largest ratio of excesses between members of one population."""
_BENT = 0.75
"""The distance between a curve's ends, over its length."""
_RODS_BARE = 5.0
_ROW_NECK = 0.5
_CLEAR_FLOOR = 0.7
_CLEAR_BARE = 2.5
_STUB_ASPECT = 4.0
"""Of a clear line that runs from another feature to the surface."""
_DOUBTFUL_ASPECT = 6.0
_FEWEST_OF_A_POPULATION = 4
_SHORTEST = 20.0
"""In ion spacings."""


@dataclass(eq=False)
class _Trace:
    """The longest curve in a region. What is dear to measure is measured when asked for."""

    maps: Maps
    view: View
    curve: Curve

    @cached_property
    def tube(self) -> Tube:
        return tube_around(self.view, self.curve.points)

    @property
    def aspect(self) -> float:
        return self.curve.arc / self.tube.width if self.tube.width else 0.0

    @cached_property
    def _beyond_ends(self) -> np.ndarray:
        ends = self.curve.points[[0, -1]]
        return self.view.to_finest(ends + (ends - self.curve.points[[3, -4]]))

    @cached_property
    def is_loose(self) -> bool:
        """Whether it ends inside the crystal, as a dislocation cannot."""
        beyond = self._beyond_ends
        inside = lookup(self.maps.free, beyond) & (lookup(self.maps.depth, beyond) > 1)
        return not self.curve.closed and bool(inside.any())

    @property
    def ends_at_feature(self) -> bool:
        return not self.is_loose and bool(lookup(self.maps.labels, self._beyond_ends).any())

    @property
    def is_implanted(self) -> bool:
        """A streak of another element along the surface comes from the specimen's preparation."""
        depths = lookup(self.maps.depth, self.view.to_finest(self.curve.points))
        return self.view.channel != SOLUTE and np.median(depths) < 3

    @property
    def is_rod(self) -> bool:
        smooth = self.tube.roundness > _ROUND and self.tube.neck < _DEEPEST_NECK
        return self.is_loose and smooth and self.aspect >= _LONE_ROD_ASPECT

    @property
    def is_clear(self) -> bool:
        """Whether it is a tube in its own right, which precipitates at most touch."""
        tube = self.tube
        return tube.floor > _CLEAR_FLOOR and tube.bare >= _CLEAR_BARE and tube.roundness > _ROUND

    @property
    def is_joined(self) -> bool:
        """Whether it is a few precipitates that touch: rods at an angle, or spheres in a row."""
        tube, points = self.tube, self.curve.points
        if tube.bare < _CLEAR_BARE and tube.neck > _ROW_NECK and self.aspect < _BEYOND_CHAINS:
            return not self.ends_at_feature
        is_bent = np.linalg.norm(points[0] - points[-1]) < _BENT * self.curve.arc
        return bool(is_bent and tube.bare < _RODS_BARE and (self.is_loose or self.view.level))

    def resembles(self, other: "_Trace") -> bool:
        low, high = sorted((self.tube.excess, other.tube.excess))
        return high < _ALIKE * low


def find_lines(maps: Maps, channel: int) -> list[Candidate]:
    """Return the lines of the first search that shows any, and keep a near miss in `maps`."""
    searched = set()
    maps.doubtful_lines.pop(channel, None)
    for level, share, significance in _SEARCHES:
        view = maps.view(channel, level)
        mask = view.richest(share, significance)
        if (key := (level, np.count_nonzero(mask))) not in searched:
            searched.add(key)
            if found := _search(maps, view, mask):
                return [_candidate(maps, view, trace.curve) for trace in found]
    return []


def find_lines_beside(maps: Maps, sheets: list[Candidate]) -> list[Candidate]:
    """Return clear lines far richer than some boundaries, whose margins are about to hide them."""
    view = maps.view(sheets[0].channel, 0)
    level = max(np.median(lookup(view.concentration, sheet.points)) for sheet in sheets)
    mask = view.richest(0.05) & (view.concentration > level + (level - view.baseline) / 2)
    return [
        _candidate(maps, view, trace.curve)
        for trace in _search(maps, view, mask)
        if trace.is_clear and not trace.is_loose and trace.aspect >= _SURE_ASPECT
    ]


def _search(maps: Maps, view: View, mask: np.ndarray) -> list[_Trace]:
    regions = regions_of(view, mask)
    if not regions:
        return []
    field = np.where(mask, view.concentration, np.float32(0))
    if view.level == 0:
        field[maps.inside & ~maps.free] = -1
    rank = 2 + len(regions) // 100
    shortest = max(_SHORTEST * maps.spacing / view.step, 8)
    curves = [longest_arc(field, region) for region in regions[: 3 * rank + 7]]
    usual = sorted(curve.arc for curve in curves)[-rank - 2 :][0] if len(curves) > rank + 1 else 0
    notable = max(shortest, min(_LEAST_LEAD * usual, 2.5 * shortest))
    traces = [
        _Trace(maps, view, extended(field, curve) if curve.arc >= notable else curve)
        for curve in curves
    ]
    found, is_alone = [], len(regions) < _FEWEST_OF_A_POPULATION
    for trace in traces:
        arc = trace.curve.arc
        if arc < shortest or not (arc >= notable or trace.ends_at_feature) or trace.is_implanted:
            continue
        least_excess = 0 if view.channel == SOLUTE else _LEAST_FOREIGN_EXCESS
        if trace.tube.floor < _LEAST_FLOOR or trace.tube.excess <= least_excess:
            continue
        others = [other for other in traces if other is not trace]
        peers = [other for other in others if other.curve.arc >= shortest]
        # A curve with a loose end shows what precipitates do.
        chains = sorted(o.curve.arc for o in others if o.curve.arc < 2.5 * shortest or o.is_loose)
        lead = arc / max(chains[-rank - 1 :][0], 1) if chains and not is_alone else np.inf
        if (arc < 2.5 * shortest or trace.is_loose) and not trace.ends_at_feature:
            stands_out = _leads(trace, lead, anchored=False)
        else:
            stands_out = _leads(trace, lead * _CUT_SHORT, anchored=True) or _is_plain(trace, peers)
        stands_out = stands_out and not trace.is_joined
        doubtful = trace.is_clear and trace.aspect >= _DOUBTFUL_ASPECT and lead >= _LEAST_LEAD
        if not (stands_out or doubtful) or _is_in_population(trace, peers, regions):
            continue
        if stands_out and not (_may_be_rod(trace) and (is_alone or _are_elongated(regions))):
            found.append(trace)
        else:
            maps.doubtful_lines.setdefault(view.channel, _candidate(maps, view, trace.curve))
    return found


def _leads(trace: _Trace, lead: float, anchored: bool) -> bool:
    """Tell whether a curve is too long and too thin for a chain of precipitates."""
    least = max(_SURE_ASPECT if trace.view.level else _LEAST_ASPECT, _LEAST_PRODUCT / lead)
    if anchored and trace.tube.evenness > _VERY_EVEN:
        least = min(least, _SURE_ASPECT)
    return lead >= _LEAST_LEAD and trace.aspect >= min(least, _BEYOND_CHAINS)


def _is_plain(trace: _Trace, peers: list[_Trace]) -> bool:
    """Tell whether a curve with no loose end is a line, though chains are as long."""
    if trace.view.level or not trace.is_clear:
        return False
    if trace.ends_at_feature:
        return trace.aspect >= _STUB_ASPECT
    alike = sum(trace.resembles(peer) for peer in peers)
    return trace.aspect >= _SURE_ASPECT and alike < len(peers) / 3


def _may_be_rod(trace: _Trace) -> bool:
    # A coarser view blurs what a finer one has left in doubt.
    seen_before = trace.is_loose and trace.view.channel in trace.maps.doubtful_lines
    return (trace.is_rod or seen_before) and trace.aspect < _BEYOND_CHAINS


def _is_in_population(trace: _Trace, peers: list[_Trace], regions: list[np.ndarray]) -> bool:
    """Tell whether a curve is one of several rods or plates, or a few of them that touch."""
    curve = trace.curve
    rivals = [peer for peer in peers if curve.arc < _OVER_RODS * peer.curve.arc]
    if trace.tube.roundness < _ROUND:
        return bool(rivals) or curve.closed
    # Rods that touch can close a ring, but only a small one or one with corners.
    if curve.closed and curve.arc > 0.8 * len(curve.points) and trace.is_clear:
        rivals = [peer for peer in rivals if curve.arc < _LEAST_LEAD * peer.curve.arc]
    rods = [peer for peer in peers if peer.is_rod and trace.resembles(peer)]
    if any(rod in rivals for rod in rods) or (len(rods) > 1 and trace.is_loose):
        return True
    straight = [peer for peer in peers if not peer.curve.closed and trace.resembles(peer)]
    several = len(straight) >= 3 or any(peer.is_loose for peer in straight)
    return several and any(peer in rivals for peer in straight) and _are_elongated(regions)


def _are_elongated(regions: list[np.ndarray]) -> bool:
    """Tell whether the typical precipitate is a rod."""
    larger = regions[: 2 * len(regions) // 3 + 1]
    sample = larger[:: len(larger) // 30 + 1]
    spreads = np.linalg.eigvalsh([np.cov(part.T, bias=True) + np.eye(3) / 12 for part in sample])
    return bool(np.median(spreads[:, 2] / spreads[:, 1]) > _ROD_ASPECT**2)


def _candidate(maps: Maps, view: View, curve: Curve) -> Candidate:
    points = view.to_finest(centered(view, curve.points))
    if curve.closed:
        points = np.concatenate([points, points[:1]])
    length = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
    direction = principal_axes(points)[2 if curve.closed else 0]
    core = ndimage.zoom(points, (4 * view.step, 1), order=1, mode="nearest")
    layers = np.count_nonzero((maps.inside & (maps.depth > 1)).any(axis=(0, 1)))
    # Solute can gather at a pole whose density is no lower.
    along_depth = abs(direction[2]) > 0.995 and np.ptp(points[:, 2]) > 0.7 * layers
    return Candidate(
        "pole" if along_depth else "line",
        view.channel,
        core,
        level=view.level,
        length=length,
        direction=direction,
    )
