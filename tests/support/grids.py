"""Small grids, and the means to make them pass for large ones."""

import numpy as np
import pandas as pd
import xarray as xr

from robustboot._data import shuffle
from robustboot._io import xarray_source


def climate(lat=3, lon=4, steps=24, seed=0):
    """Independent noise in ``tas`` and ``rain``."""
    rng, dims = np.random.default_rng(seed), ("time", "lat", "lon")
    coords = {
        "time": pd.date_range("1990", periods=steps, freq="YS"),
        "lat": ("lat", np.linspace(-30, 30, lat), {"units": "degrees_north", "long_name": "lat"}),
        "lon": 10.0 * np.arange(lon),
        "year": ("time", 1990 + np.arange(steps)),
    }
    noise, rain = rng.normal(size=(2, steps, lat, lon))
    return xr.Dataset({"tas": (dims, noise), "rain": (dims, rain)}, coords)


def make_small(monkeypatch, values=200):
    """Bands, and so steps, of a few cells, which get there in several rounds."""
    monkeypatch.setattr(xarray_source, "CHUNK_VALUES", values)
    monkeypatch.setattr(shuffle, "_FAN_OUT", 2)
