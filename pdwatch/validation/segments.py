"""The ways to cut a book into segments."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools
from pdwatch.models.scope import FINANCIAL_SECTORS
from pdwatch.validation.cohorts import Cohorts
from pdwatch.validation.stacking import categories

MONTHLY_CUTS = ("sector", "size", "portfolio", "scope", "segment")
ALL_CUTS = (*MONTHLY_CUTS, "financial", "year", "country", "source", "audited", "complete", "rated")

_SIZE_LIMITS = (1e7, 1e8, 1e9, 1e10)
_SIZES = ("under $10m", "$10m to $100m", "$100m to $1bn", "$1bn to $10bn", "over $10bn")
_UNKNOWN = "unknown"


def segments(cohorts: Cohorts, cut: str) -> Iterator[tuple[str, Cohorts]]:
    """Yield the cohorts' segments under one cut. There are none if the cut leaves them whole."""
    labels = _labels(cohorts, cut)
    codes, names = labels.codes + 1, [_UNKNOWN, *labels.categories.tolist()]
    if len(codes) and codes.min() < codes.max():
        parts = [(str(name), code) for code, name in enumerate(names)]
        for name, code in parts if cut in ("size", "grade") else sorted(parts):
            if (rows := codes == code).any():
                yield name, cohorts.where(rows)


def is_financial(cohorts: Cohorts) -> Bools:
    sector = cohorts.once("sector")
    financial = sector.categories.str.casefold().isin([name.casefold() for name in FINANCIAL_SECTORS])
    return np.asarray(np.append(financial, False)[sector.codes])


def _labels(cohorts: Cohorts, cut: str) -> pd.Categorical:
    def either(holds: object, yes: str, no: str) -> pd.Categorical:
        return pd.Categorical.from_codes(np.asarray(holds, dtype=np.int8), dtype=categories((no, yes)))

    match cut:
        case "size":
            dollars = cohorts.once("dollar_assets")
            codes = sum((dollars >= np.float64(limit) for limit in _SIZE_LIMITS), -np.isnan(dollars).astype(np.int8))
            return pd.Categorical.from_codes(codes, dtype=categories(_SIZES))
        case "financial":
            return either(is_financial(cohorts), "financial", "not financial")
        case "year":
            return pd.Categorical(cohorts["month"] // 12 + 1970)
        case "audited":
            return either(np.nan_to_num(cohorts.once("audited"), nan=-1), "audited", "not audited")
        case "complete":
            return either(cohorts.once("missing_inputs"), "inputs missing", "complete")
        case "rated":
            return either(np.isnan(cohorts.once("agency_notch")), "not rated", "rated")
        case "scope":
            return either(cohorts.once("out_of_scope"), "out of scope", "in scope")
    return cohorts.once(cut)
