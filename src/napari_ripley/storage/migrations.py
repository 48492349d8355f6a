"""Bring the manifest of an older format up to date, before anything is decoded.

A migration knows only the two formats that it lies between, so it never changes once released.
"""

import re
from collections.abc import Callable
from typing import Any

Manifest = dict[str, Any]

_FORMAT_1_TYPES = (
    *("Analysis", "Box", "Clusters", "Cylinder", "Envelope", "Estimate", "Interval", "Ions"),
    *("Metrics", "ModelCheck", "Pattern", "Range", "Simulation", "Sphere", "VoxelWindow"),
)
_FORMAT_1_RESULTS = ("simulation", "envelope", "estimate", "model_check", "clusters")
_FORMAT_1_RENAMED = {"_k_sorted": "k_simulated", "_blur": "interface_blur"}


def _from_format_1(manifest: Manifest) -> Manifest:
    """Format 1 nests objects, with all their attributes, and names repeated ones as "same"."""
    objects: list[dict[str, Any]] = []
    shared: list[int] = []

    def flatten(node: Any) -> Any:
        if isinstance(node, list):
            return [flatten(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag == "same":
            return {"object": shared[content]}
        if tag not in _FORMAT_1_TYPES:
            return {tag: flatten(content)}
        fields = {
            _FORMAT_1_RENAMED.get(name, name.removeprefix("_")): flatten(value)
            for name, value in content.items()
        }
        _add_what_format_1_implied(tag, fields, objects)
        objects.append({"type": "Outline" if tag == "VoxelWindow" else tag, "fields": fields})
        if tag in ("Pattern", "Estimate"):
            shared.append(len(objects) - 1)
        return {"object": len(objects) - 1}

    flatten(manifest["analysis"])
    old = objects.pop()["fields"]
    if old["model_check"] is not None:
        objects[old["model_check"]["object"]]["fields"]["estimate"] = old["estimate"]
    results = [[name, old[name]] for name in _FORMAT_1_RESULTS if old[name] is not None]
    analysis = {name: old[name] for name in ("pattern", "ions", "version")}
    return manifest | {"objects": objects, "analysis": analysis | {"results": {"dict": results}}}


def _add_what_format_1_implied(kind: str, fields: dict[str, Any], objects: list[Any]) -> None:
    """It kept some facts only in the words of its notes, and some not at all."""
    notes = " ".join(fields["notes"]["tuple"]) if "notes" in fields else ""
    if kind == "Ions":
        fields["has_codes"] = "The mass-to-charge values are a few codes and no spectrum" in notes
    if kind == "Estimate" and fields["model"] == "general":
        fields["model"] = "general-1"  # which is what that name meant
    if kind in ("Envelope", "ModelCheck") and (voxel := _number("no point by more than", notes)):
        fields["grid_voxel"] = voxel
    if kind == "Envelope" and (side := _number("kept within neighbourhoods of", notes)):
        large = fields["explained_by_drift"] or "The cause is larger than that" in notes
        count = 19 if fields["drift_p_value"] is None else 99
        test = {"neighbourhood": side, "n_relabelings": count, "large_scale": large}
        objects.append({"type": "DriftTest", "fields": test})
        fields["drift_test"] = {"object": len(objects) - 1}
    if kind == "Pattern":
        # A script that states the window is right whether or not it was given.
        window = objects[fields["window"]["object"]]
        fields["window_given"] = window["type"] != "Outline" and not window["fields"].get("strays")


def _number(after: str, notes: str) -> float | None:
    found = re.search(rf"{after} ([0-9.e+-]+)", notes)
    return float(found[1]) if found else None


def _from_format_2(manifest: Manifest) -> Manifest:
    """In format 2 only a survey knows that its bulk is one."""
    objects = manifest["objects"]
    for survey in (each["fields"] for each in objects if each["type"] == "Survey"):
        if survey["bulk"] not in (None, survey["pattern"]):
            objects[survey["bulk"]["object"]]["fields"]["is_bulk"] = True
    return manifest


MIGRATIONS: dict[int, Callable[[Manifest], Manifest]] = {1: _from_format_1, 2: _from_format_2}
"""From each older format to the next."""
