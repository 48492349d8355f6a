"""Tables that other programs export, told by the names of their columns."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from napari_ripley.io.table_header import AXES, Heading


@dataclass(frozen=True)
class Program:
    """What a program's columns mean. Their names are in lower case, with no spaces or units."""

    marks: tuple[str, ...] = ()
    """Sets of names. A table that has all of one set is this program's."""
    axes: tuple[str, ...] = ()
    """The columns of x, y and z, where they are not the usual ones."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Of each axis whose column states none."""
    species: tuple[str, ...] | None = None
    """The columns that can hold the species, best first. None for the usual ones."""
    times: tuple[str, ...] = ()
    snapshots: bool = False
    """Whether each of the `times` shows the whole specimen anew. In STORM it does not."""
    status: str = ""
    rejected: str = ""
    """The value in the `status` column that marks rows whose position is not valid."""
    note: str | None = None
    unit_reason: str = ""
    """Follows "nm is assumed", where no unit is stated."""


def _n_storm(x: str, y: str, z: str) -> Program:
    axes = f"{x} {y} {z}".lower()
    corrected = "warped and drift-corrected" if "w" in x else "drift-corrected"
    return Program(
        (f"channelname {axes}", f"height frame {axes}"),
        axes=tuple(axes.split()),
        units=dict.fromkeys(AXES, "nm"),
        species=("channelname",),
        status="channelname",
        rejected="Z Rejected",
        note=f"The table is N-STORM's: its {corrected} {x}, {y} and {z} are read, in nm.",
    )


PICASSO = Program(("lpx lpy",), units={"x": "pixels", "y": "pixels", "z": "nm"})
_NAPARI_AXES = ("axis0", "axis1", "axis2")
_SNAPSHOT_TIMES = ("timestep", "timepoint", "timeindex", "snapshot")

# The first that fits is used.
PROGRAMS = {
    "Picasso": PICASSO,
    # The warp lays the colour channels over each other. Older tables have none in z, or at all.
    "N-STORM, warped": _n_storm("Xwc", "Ywc", "Zwc"),
    "N-STORM, warped in x and y": _n_storm("Xwc", "Ywc", "Zc"),
    "N-STORM": _n_storm("Xc", "Yc", "Zc"),
    "TrackMate": Program(
        ("positionx positiont", "positionx quality frame", "spotid quality frame"),
        species=(),
        times=("frame", "positiont", "t"),
        snapshots=True,
        unit_reason="though TrackMate uses the image's unit, which is usually µm",
    ),
    "Imaris": Program(
        ("positionx unit", "positionx collection", "positionx category id"),
        species=("species", "class", "surpassobject", "originalcomponentname"),
        times=("timeindex", "time", "birth"),
        snapshots=True,
        unit_reason="though Imaris usually writes µm",
    ),
    "CellProfiler": Program(("imagenumber objectnumber",), times=("imagenumber",), snapshots=True),
    "this plugin's layers": Program(
        tuple(f"axis0 axis1 axis2 {name}" for name in ("species", "masstocharge", "issolute")),
        axes=_NAPARI_AXES,
        note="The axes 0, 1 and 2 are taken as x, y and z, the order of this plugin's layers.",
    ),
    "napari": Program(
        ("axis0 axis1 axis2",),
        axes=_NAPARI_AXES[::-1],
        note="The axes 0, 1 and 2 are taken as z, y and x, napari's order for images.",
        unit_reason="though napari saves points over an image in voxels, without the layer's scale",
    ),
    "ThunderSTORM, SMAP and Elyra": Program(
        tuple(f"frame {name}" for name in ("sigma", "sigma1", "uncertainty", "uncertaintyxy"))
        + tuple(f"frame {name}" for name in ("intensity", "photons", "phot", "locprecnm"))
        + ("firstframe",)
    ),
    "snapshots": Program(_SNAPSHOT_TIMES, times=_SNAPSHOT_TIMES, snapshots=True),
}
_UNKNOWN = Program(times=("frame", "time", "step", "t"))


def recognise(headings: Sequence[Heading], rows: Sequence[list[str]]) -> Program:
    """Return the program that wrote a table, or the rules for any other table."""
    words = {h.word for h in headings}
    for place, h in enumerate(headings):
        if h.word in ("xwc", "ywc", "zwc") and not any(row[place].strip("0.,") for row in rows):
            words.discard(h.word)  # never filled in
    known = (p for p in PROGRAMS.values() if any(set(m.split()) <= words for m in p.marks))
    return next(known, _UNKNOWN)


def with_roles(headings: Sequence[Heading], program: Program) -> list[Heading]:
    """Give the columns the roles and units that they have in a program's tables."""
    words = [h.word for h in headings]
    chosen = dict(zip(AXES, program.axes, strict=False))
    for role, names in (("species", program.species), ("time", program.times)):
        if names is not None:
            chosen[role] = next((name for name in names if name in words), "?")
    result = [h._replace(role=None) if h.role in chosen else h for h in headings]
    for role, word in chosen.items():
        if word in words:
            result[words.index(word)] = result[words.index(word)]._replace(role=role)
    return [h._replace(unit=h.unit or program.units.get(h.role or "")) for h in result]


def picasso_pixel_size(path: Path, notes: list[str]) -> str | None:
    """Return the camera's pixel size, from the YAML file that Picasso keeps beside its data."""
    beside = path.with_name(path.name.removesuffix(".gz")).with_suffix(".yaml")
    sizes: list[str] = []
    with suppress(OSError):
        if beside.is_file() and beside.stat().st_size < 2**22:
            text = beside.read_text("utf-8", "replace")
            sizes = re.findall(r"^Pixelsize: *([0-9]{1,6}(?:\.[0-9]+)?) *$", text, re.MULTILINE)
    if len(set(map(float, sizes))) != 1:
        return None
    notes.append(f"The table is Picasso's, and its pixel size is read from {beside.name}.")
    return f"{sizes[0]} nm"
