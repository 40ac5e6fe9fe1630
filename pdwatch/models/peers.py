"""Places a firm's PD among those of the borrowers that are most like it in sector and size."""

import numpy as np
import pandas as pd

from pdwatch.models.factors import UNASSIGNED

MOST_PEERS, FEWEST_PEERS = 100, 10
PEER_COLUMNS = ("peers", "peer_sector", "peer_assets_from", "peer_assets_to", "peer_median_pd", "peer_percentile")


def place_among_peers(firms: pd.DataFrame, book: pd.DataFrame) -> pd.DataFrame:
    """Return `PEER_COLUMNS` for each firm. Both frames have `sector`, `total_assets` and `pd_1y`.

    `book` is in order of size. The peers are the 50 on either side of the firm in its sector, or in the whole book
    where it has no sector, or one of under ten. The percentile is the share of them with a lower PD, and of half those
    that tie.
    """
    parts = []
    for sector, own in firms[firms["total_assets"] > 0].groupby("sector"):
        is_own = (book["sector"].str.casefold() == str(sector).casefold()).to_numpy()
        peers = book[is_own] if is_own.sum() >= FEWEST_PEERS and sector != UNASSIGNED else book
        if (count := min(len(peers), MOST_PEERS)) < FEWEST_PEERS:
            continue
        sizes = peers["total_assets"].to_numpy(float)
        first = np.clip(np.searchsorted(sizes, own["total_assets"]) - count // 2, 0, len(peers) - count)
        theirs, pds = peers["pd_1y"].to_numpy()[first[:, None] + np.arange(count)], own[["pd_1y"]].to_numpy()
        percentile = 100 * (np.mean(theirs < pds, axis=1) + np.mean(theirs == pds, axis=1) / 2)
        name = "all sectors" if peers is book else sector
        figures = count, name, sizes[first], sizes[first + count - 1], np.median(theirs, axis=1), percentile
        parts.append(pd.DataFrame(dict(zip(PEER_COLUMNS, figures, strict=True)), index=own.index))
    return (pd.concat(parts) if parts else pd.DataFrame(columns=PEER_COLUMNS)).reindex(firms.index)
