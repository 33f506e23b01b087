"""Loading a table, beside pandas."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import fwref

from .timing import Contestant, race


def loading(count, rounds):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((count, 49))).add_prefix("x")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        contestants = [
            Contestant(name, given, lambda load=load: (len([load(path)]), None))
            for name, given, load in [
                ("fwref", "load_data, to A and y", fwref.datasets.load_data),
                ("pandas", "read_csv, to a frame", pd.read_csv),
            ]
        ]
        for digits in (17, 4):
            for labels in ([0, 1], ["no", "yes"]):
                frame["label"] = rng.choice(labels, count)
                frame.to_csv(path, index=False, float_format=f"%.{digits}g")
                title = f"{count} x 50 cells of {digits} digits, labels {labels}"
                race(title, contestants, rounds, None)
