"""The former name of `descriptors`, by which `analysis/warming.py` imports its kernel."""

from napari_ripley.estimation.general.descriptors import ranks as ranks
