"""Units of length, as files spell them."""

import unicodedata

import numpy as np

from napari_ripley.base.errors import InputError

_SPELLINGS = {
    1.0: "nm nanometer nanometre",
    0.1: "å a aa ang angstrom angstroem ångström ångstrom angström",
    1e-3: "pm picometer picometre",
    1e3: "μm um micron micrometer micrometre",
    1e6: "mm millimeter millimetre",
    1e9: "m meter metre",
}
NANOMETRES = {
    name + plural: size
    for size, names in _SPELLINGS.items()
    for name in names.split()
    for plural in (("", "s") if len(name) > 3 else ("",))
}


def folded(text: str) -> str:
    """Return text in one case and one encoding of look-alikes, such as the two micro signs."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def nanometres(unit: object) -> float:
    """Return the length of a unit in nm."""
    size = NANOMETRES.get(folded(str(unit)))
    if size is None:
        raise InputError(
            f"The unit of length {unit!r} is not known. Give coordinates in nm, Å, pm, µm, mm or m."
        )
    return size


def to_nanometres(values: np.ndarray, size: float) -> None:
    """Convert in place. Dividing by ten rounds correctly, where multiplying by 0.1 does not."""
    with np.errstate(over="ignore", invalid="ignore"):
        if size < 1:
            values /= round(1 / size)
        elif size > 1:
            values *= size
