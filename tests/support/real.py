"""The papers' stocks, read from the reference folder without lbar's readers."""

import pandas as pd

from lbar.models import Effort, Index, Stock

LIFE = {
    "goosefish": {"linf": 126, "k": 0.108, "lc": 30},
    "mutton_snapper": {"linf": 86.9, "k": 0.16, "lc": 30, "b": 3.05},
    "silk_snapper": {"linf": 794, "k": 0.10, "lc": 310, "m": 0.18},
    "blackfin_snapper": {"linf": 635, "k": 0.10, "lc": 250, "m": 0.19},
    "vermilion_snapper": {"linf": 532, "k": 0.13, "lc": 220, "m": 0.25},
    "nephrops": {"linf": 70, "k": 0.2, "lc": 32.5, "m": 0.3},
    "blue_shark": {"linf": 266, "k": 0.14, "lc": 190},
    "blacktip_grouper": {"linf": 414, "k": 0.26, "lc": 150},
}
DEEPWATER = ("silk_snapper", "blackfin_snapper", "vermilion_snapper")


def real_stock(folder, name, **index):
    table = pd.read_csv(folder / f"{name}.csv")
    return Stock(
        table["year"],
        table["mean_length"],
        table["n"],
        index=Index(table["year"], table["index"], **index) if index else None,
        effort=Effort(table["year"], table["effort"]) if "effort" in table else None,
        name=name,
        **LIFE[name],
    )
