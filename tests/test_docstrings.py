"""Every public function is documented in full, and its example runs as printed."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import napari_ripley as nr

CONSTRUCTED = ("Analysis", "Box", "Cylinder", "Ions", "Pattern", "Range", "Slab", "Sphere")


def public_objects():
    found = {name: getattr(nr, name) for name in nr.__all__}
    for name, item in list(found.items()):
        for base in item.__mro__ if inspect.isclass(item) else ():
            for attribute, value in vars(base).items():
                is_ours = base.__module__.startswith("napari_ripley")
                if is_ours and inspect.isfunction(value) and not attribute.startswith("_"):
                    found.setdefault(f"{name}.{attribute}", getattr(item, attribute))
    return found


PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described_with_its_type(name):
    item = PUBLIC[name]
    text = inspect.getdoc(item)
    assert text
    assert ">>> " in text or "." in name, "it has no example"
    if inspect.isclass(item) and name not in CONSTRUCTED:
        return
    entries = re.findall(r"^([\w*, ]+) : \S", text, re.MULTILINE)
    described = {word.strip("* ") for entry in entries for word in entry.split(",")}
    signature = inspect.signature(item)
    wanted = {each for each in signature.parameters if each != "self" and each[0] != "_"}
    assert wanted <= described
    if wanted and inspect.isfunction(item) and signature.return_annotation not in (None, "None"):
        assert "Returns\n-------" in text


EXAMPLES = {item.__doc__: name for name, item in PUBLIC.items() if ">>> " in (item.__doc__ or "")}


@pytest.mark.parametrize(("text", "name"), EXAMPLES.items(), ids=EXAMPLES.values())
def test_the_example_runs_as_printed(text, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
