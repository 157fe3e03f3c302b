"""Turn measured fish into Lc, mean lengths, selectivity and length indicators.

Lc is the length from which fish are fully selected by the gear. The functions take a DataFrame with
a row per fish or length class. It needs `year` and `length` (a class's midpoint), and may have:

- `count`: fish measured (default 1; NaN when unknown, as for numbers raised to the whole catch)
- `abundance`: the row's statistical weight in means and histograms (default `count`)
- `width`: the width of its class (default 0, an exact length)
- `step`: the step to which an exact length was rounded (default 0), for histograms
- `trip`: a whole number for each trip (-1 when unknown)
- `time`: the date as a decimal year, and `month`
"""

from lbar.lengths.indicators import length_indicators
from lbar.lengths.lc import choose_lc
from lbar.lengths.samples import mean_lengths
from lbar.lengths.selectivity import Selectivity, estimate_selectivity

__all__ = ["Selectivity", "choose_lc", "estimate_selectivity", "length_indicators", "mean_lengths"]
