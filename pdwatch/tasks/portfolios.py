"""Rolls the primary PDs up to portfolios."""

import pandas as pd

from pdwatch.data.sql import literal
from pdwatch.tasks.month import Month
from pdwatch.tasks.scoring import Scored


def roll_up(month: Month, scored: Scored) -> pd.DataFrame:
    """One row for each portfolio. With no exposures there is one, `all`, with a plain mean PD and no money.

    Firms in default and firms with no PD are shown apart, and are in neither the PD nor the expected loss.
    """
    primary = scored.pds.loc[scored.pds["is_primary"], ["firm", "pd_1y", "flags"]].set_index("firm")
    book = month.firms.loc[month.firms["in_book"], ["firm_id", "in_default"]].join(primary).reset_index()
    lgd = f"coalesce(lgd, {literal(month.settings.portfolio.assumed_lgd)})"

    def total(amount: str, rows: str = "TRUE") -> str:
        # A fixed order keeps the last digit, and so the results' hash, the same on every run.
        return f"sum(CASE WHEN {rows} THEN {amount} ELSE 0 * ead END ORDER BY firm_id)"

    with month.snapshot.known_at(month.as_of) as known:
        known.con.register("book", book.astype({"flags": "str", "pd_1y": float}))
        return known.frame(
            f"""
            WITH held AS (
                SELECT portfolio, firm, sum(ead ORDER BY ead) AS ead, bool_or(lgd IS NULL) AS assumed,
                    sum(ead * {lgd} ORDER BY ead, lgd) AS at_risk
                FROM known_exposures GROUP BY portfolio, firm
            ), firms AS (
                SELECT *, pd_1y IS NOT NULL AS scored, pd_1y IS NULL AND NOT in_default AS unscored
                FROM book LEFT JOIN held USING (firm)
            )
            SELECT coalesce(portfolio, 'all') AS portfolio, count(*) AS firms, {total("ead")} AS ead,
                coalesce({total("ead * pd_1y", "scored")} / nullif({total("ead", "scored")}, 0),
                    avg(pd_1y ORDER BY firm_id)) AS pd_1y,
                CASE WHEN bool_or(scored) THEN {total("at_risk * pd_1y", "scored")} END AS expected_loss,
                count(*) FILTER (in_default) AS defaulted_firms, {total("ead", "in_default")} AS defaulted_ead,
                {total("at_risk", "in_default")} AS defaulted_loss,
                count(*) FILTER (unscored) AS unscored_firms, {total("ead", "unscored")} AS unscored_ead,
                concat_ws(',', CASE WHEN bool_or(assumed) THEN 'assumed_lgd' END,
                    CASE WHEN bool_or(contains(flags::VARCHAR, 'hindsight')) THEN 'hindsight' END,
                    CASE WHEN bool_or(unscored) THEN 'incomplete' END,
                    CASE WHEN bool_or(contains(flags::VARCHAR, 'starter')) THEN 'starter' END) AS flags
            FROM firms GROUP BY 1"""
        )
