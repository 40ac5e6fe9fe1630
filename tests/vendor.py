"""An outside model's scores, with defaults drawn from them."""

import numpy as np
import pandas as pd
from scipy.special import ndtr


def vendor_book(days, *, firms=1500, broken_from="2100-01-01", staggered=False):
    """Scores a year apart. From `broken_from` they are shuffled. If `staggered`, each firm has a day of its own."""
    rng = np.random.default_rng(3)
    alive, scores, defaults = np.arange(firms), [], []
    offset = rng.integers(0, 360, firms) * staggered
    for day in days:
        pds, dated = ndtr(rng.normal(-2, 0.7, len(alive))), day + pd.to_timedelta(offset[alive], "D")
        given = rng.permutation(pds) if day >= pd.Timestamp(broken_from) else pds
        ids, fell = np.array([f"F{number:04}" for number in alive]), rng.random(len(alive)) < pds
        scores.append(pd.DataFrame({"model": "vendor", "firm_id": ids, "date": dated, "pd_1y": given}))
        later = dated + pd.to_timedelta(rng.integers(35, 330, len(alive)), "D")
        defaults.append(pd.DataFrame({"firm_id": ids[fell], "date": later[fell]}))
        alive = alive[~fell]
    return {"scores": pd.concat(scores, ignore_index=True), "defaults": pd.concat(defaults, ignore_index=True)}
