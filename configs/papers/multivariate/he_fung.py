"""The designs of He and Fung (2000), as in Salibian-Barrera, Van Aelst and Willems (2008)."""

import numpy as np

# For each group, its clean part and then its outliers: rows, mean and standard deviation.
SETTINGS = {
    "A": ([(50, 0, 1)], [(50, 1, 1)]),
    "B": ([(40, 0, 1), (10, 5, 0.25)], [(40, 1, 1), (10, -4, 0.25)]),
    "C": ([(80, 0, 1), (20, 5, 0.25)], [(8, 1, 1), (2, -4, 0.25)]),
    "D": ([(16, 0, 1), (4, 0, 25)], [(16, 1, 1), (4, 1, 25)]),
    "E": ([(58, 0, 1), (12, 5, 0.25)], [(25, 1, 2), (5, -10, 0.25)]),
}


def two_groups(rng: np.random.Generator, *, setting: str) -> tuple[dict, dict]:
    groups = [
        np.vstack([rng.normal(mean, sd, (rows, 3)) for rows, mean, sd in parts])
        for parts in SETTINGS[setting]
    ]
    columns = dict(zip(("x1", "x2", "x3"), np.vstack(groups).T, strict=True))
    return columns | {"group": np.repeat([1, 2], list(map(len, groups)))}, {}
