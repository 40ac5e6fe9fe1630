"""The views of overrides, of the PDs once overrides are booked, and of the borrowers."""

from pdwatch.data.booked import OVERRIDE
from pdwatch.data.names import latest_names
from pdwatch.data.results import RESULTS

_OVERRIDES = """
CREATE OR REPLACE VIEW internal.override_entries AS
    WITH entries AS MATERIALIZED (
        FROM internal.ledger
        WHERE action IN ('override', 'clear_override', 'decline', 'publish') AND json_valid(details)),
    months AS (SELECT entry, (details ->> 'as_of')::DATE AS as_of FROM entries WHERE action = 'publish')
    SELECT proposal.entry, action = 'clear_override' AS clears, details ->> 'firm_id' AS firm_id,
        (details ->> 'pd_1y')::DOUBLE AS pd_1y, (details ->> 'pd_5y')::DOUBLE AS pd_5y, details ->> 'rating' AS rating,
        (details ->> 'until')::DATE AS until, proposal.reason, proposal.who AS proposed_by,
        proposal.recorded_at AS proposed_at, second.entry AS confirmation, second.who AS confirmed_by,
        second.recorded_at AS confirmed_at,
        -- The month after the latest that was then published, or if none was, the first to be published.
        CASE WHEN second.entry IS NOT NULL THEN coalesce(
            (SELECT last_day(max(as_of) + INTERVAL 1 MONTH) FROM months WHERE months.entry < second.entry),
            (SELECT arg_min(as_of, entry) FROM months)) END AS effective_from,
        proposal.entry IN (SELECT unnest((details -> 'supersedes')::INTEGER[]) FROM entries) AS withdrawn
    FROM entries proposal LEFT JOIN internal.confirmations second ON second.confirmed_entry = proposal.entry
    WHERE action <> 'publish' AND (details ->> 'to_confirm') IS NOT NULL;
CREATE OR REPLACE VIEW overrides AS
    WITH followed AS (
        SELECT *, (SELECT max(as_of) FROM internal.runs) AS published, lead(clears) OVER later AS cleared,
            last_day(lead(effective_from) OVER later - INTERVAL 1 MONTH) AS cut_at
        FROM internal.override_entries
        WINDOW later AS (PARTITION BY firm_id, confirmation IS NULL ORDER BY confirmation))
    SELECT firm_id, pd_1y, effective_from, least(until, cut_at) AS until, proposed_by, confirmed_by, reason,
        CASE WHEN withdrawn THEN 'withdrawn' WHEN confirmation IS NULL THEN 'waiting'
            WHEN cleared IS NOT NULL AND coalesce(cut_at < until, TRUE) THEN if(cleared, 'cleared', 'replaced')
            WHEN until <= published THEN 'expired' ELSE 'in_force' END AS state,
        pd_5y, rating, until AS proposed_until, proposed_at, confirmed_at, entry
    FROM followed WHERE NOT clears ORDER BY entry;
"""

# The table `pds` has only what the models gave, so that nothing that reads it can mistake an override for a model's.
_ALL_PDS = f"""
CREATE OR REPLACE VIEW internal.all_pds AS
    SELECT pds.* REPLACE (is_primary AND overridden.firm IS NULL AS is_primary)
    FROM internal.pds LEFT JOIN internal.overridden ON overridden.run_id = pds.run_id AND overridden.firm = pds.firm
    UNION ALL BY NAME
    SELECT run_id, as_of, firm, '{OVERRIDE}' AS model, '{OVERRIDE}' AS mode, pd_1y, pd_5y, rating, rating_1y, rating_5y,
        TRUE AS is_primary, '{OVERRIDE}' AS flags, sector, TRUE AS in_book, 0::DOUBLE AS margin_1y,
        0::DOUBLE AS margin_5y
    FROM internal.overridden;
CREATE OR REPLACE VIEW internal.booked_pds AS
    SELECT * EXCLUDE (is_primary, marks) FROM internal.all_pds WHERE is_primary;
CREATE OR REPLACE VIEW pds AS
    {RESULTS["pds"].select("all_pds")} WHERE run_id IN (SELECT run_id FROM internal.standing_runs);
"""

_BORROWERS = f"""
CREATE OR REPLACE VIEW borrowers AS
    WITH names AS ({latest_names()})
    SELECT as_of, held.portfolio, firm_id, name, member.sector, ead, at_risk / nullif(ead, 0) AS lgd, booked.pd_1y,
        booked.pd_5y, booked.rating, booked.model, booked.mode,
        if(booked.mode = '{OVERRIDE}', model_pd_1y, booked.pd_1y) AS model_pd_1y,
        at_risk * booked.pd_1y AS expected_loss,
        CASE WHEN in_default THEN 'in_default' WHEN booked.pd_1y IS NULL THEN 'unscored' ELSE flags END AS flags,
        in_default, CASE WHEN in_default THEN at_risk END AS defaulted_loss, booked.version, run_id
    FROM internal.holdings held JOIN internal.members member USING (run_id, as_of, firm)
    LEFT JOIN internal.booked_pds booked USING (run_id, as_of, firm)
    LEFT JOIN internal.overridden USING (run_id, as_of, firm)
    JOIN internal.firm_keys USING (firm) LEFT JOIN names USING (firm)
    WHERE run_id IN (SELECT run_id FROM internal.standing_runs);
"""

BOOKED_VIEWS = _OVERRIDES + _ALL_PDS + _BORROWERS
