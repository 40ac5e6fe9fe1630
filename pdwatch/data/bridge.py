"""The view `bridge`: each month's change in expected loss plus the loss on exposures in default, by cause.

It is worked out from what the runs published, so every published month has one.
"""

from pdwatch.data.warehouse import Connection


def _in_default(runs: str) -> str:
    """Return a query of each `run_id` and `firm` in default. One that has exited is no member, so it is looked up."""
    return f"""
        SELECT run_id, firm, TRUE AS is_member FROM internal.members WHERE in_default AND run_id IN ({runs})
        UNION ALL
        SELECT DISTINCT run_id, firm, FALSE FROM (
            FROM (FROM internal.runs WHERE run_id IN ({runs})) JOIN internal.defaults
                ON greatest(date, available_on) <= as_of AND list_contains(batches, batch_id)
            QUALIFY row_number() OVER (PARTITION BY run_id, firm, date ORDER BY batch_id DESC, position DESC) = 1)
        ANTI JOIN (FROM internal.members WHERE run_id IN ({runs})) USING (run_id, firm)
        WHERE NOT void AND coalesce(cured_on > as_of, TRUE)
            AND list_contains((settings -> 'data' -> 'default_types')::VARCHAR[], type)"""


def firms_in_default(con: Connection, run_id: int) -> set[str]:
    """Return the ids of the firms in default in a run, whether or not they are still in the book."""
    query = f"SELECT firm_id FROM ({_in_default(f'{run_id:d}')}) JOIN internal.firm_keys USING (firm)"
    return {firm_id for (firm_id,) in con.execute(query).fetchall()}


def bridge_query(run_id: int | None = None) -> str:
    """Return a query of one standing run's bridge, or of all."""
    return f"""
    WITH pairs AS (
        SELECT now.as_of, now.run_id, earlier.run_id AS run_before
        FROM internal.standing_runs now
        JOIN internal.standing_runs earlier ON earlier.as_of = last_day(now.as_of - INTERVAL 1 MONTH)
        WHERE {"TRUE" if run_id is None else f"now.run_id = {run_id:d}"}),
    ends AS (
        SELECT run_id AS bridged, unnest([run_before, run_id]) AS run_id, unnest([FALSE, TRUE]) AS is_now FROM pairs),
    involved AS (
        SELECT bridged, firm, bool_or(is_now) AS in_default, bool_or(is_member AND NOT is_now) AS was_in_default,
            bool_or(is_now AND is_member) AS is_member
        FROM ({_in_default("SELECT run_id FROM ends")}) JOIN ends USING (run_id) GROUP BY ALL),
    parts AS (
        SELECT run_id, portfolio, cause, loss_change FROM internal.attribution SEMI JOIN pairs USING (run_id)
        WHERE loss_change IS NOT NULL),
    moves AS (
        SELECT bridged AS run_id, portfolio, in_default, was_in_default, in_default AND NOT was_in_default AS is_new,
            sum(at_risk) FILTER (NOT is_now) AS held_before, sum(at_risk) FILTER (is_now) AS held_now,
            -- Where the attribution doesn't know of a default, its expected loss is among the exits.
            if(is_member AND (bridged, portfolio) IN (SELECT (run_id, portfolio) FROM parts), 0,
                coalesce(sum(at_risk * pd_1y) FILTER (NOT is_now), 0)) AS among_exits
        FROM involved JOIN ends USING (bridged) JOIN internal.holdings USING (run_id, firm)
        LEFT JOIN (FROM internal.booked_pds SEMI JOIN ends USING (run_id)) USING (run_id, firm)
        GROUP BY bridged, portfolio, firm, in_default, was_in_default, is_member),
    totals AS (
        SELECT bridged AS run_id, portfolio, coalesce(sum(if(is_now, 1, -1) * expected_loss), 0) AS change,
            bool_or(ends.run_id > bridged) AS is_stale, count(expected_loss) FILTER (is_now) > 0 AS has_loss
        FROM ends JOIN internal.portfolios USING (run_id) GROUP BY ALL HAVING count(ead) > 0),
    rest AS (
        SELECT run_id, portfolio, if(is_stale, 'restatement', if(has_loss, 'entries', 'exits')),
            change - coalesce(explained, 0), 0
        FROM totals LEFT JOIN (SELECT run_id, portfolio, sum(loss_change) AS explained FROM parts GROUP BY ALL)
            USING (run_id, portfolio)
        WHERE explained IS NULL OR is_stale),
    lines AS (
        SELECT *, 0::DOUBLE AS defaulted_loss_change FROM parts
        UNION ALL FROM rest
        UNION ALL SELECT run_id, portfolio, 'defaults', -among_exits, held_before FROM moves WHERE is_new
        UNION ALL SELECT run_id, portfolio, 'exits', among_exits, 0 FROM moves WHERE is_new
        UNION ALL SELECT run_id, portfolio,
            CASE WHEN held_before IS NULL THEN 'entries' WHEN held_now IS NULL THEN 'defaulted_exits'
                WHEN in_default THEN 'exposure' ELSE 'cures' END,
            0, coalesce(if(in_default, held_now, 0), 0) - coalesce(held_before, 0)
        FROM moves)
    SELECT as_of, portfolio, cause, sum(loss_change) AS loss_change,
        coalesce(sum(defaulted_loss_change), 0) AS defaulted_loss_change,
        sum(loss_change + coalesce(defaulted_loss_change, 0)) AS total_change, run_id
    FROM lines JOIN pairs USING (run_id) SEMI JOIN totals USING (run_id, portfolio) GROUP BY ALL"""
