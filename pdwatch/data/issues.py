"""The view `issues`, which is worked out from the ledger's entries and the published findings."""

from datetime import date

from pdwatch.data.sql import literal

RECENT_DAYS = 31
"""A date that was older than this when it was entered belongs to a replay of history, so the calendar can't pass it."""
_SILENT_WHEN_GREEN = ("inbox", "stale_defaults", "unconfirmed_change")


def issues_query(as_of: date | None = None) -> str:
    """Return a query of the issues as they stand, or as they stood while `as_of` was the latest month published."""
    return f"""
    WITH published AS (SELECT coalesce({literal(as_of)}, max(as_of)) AS month FROM internal.runs),
    clock AS (
        SELECT any_value(month) AS month, min(entry) AS ended_by, least(min(recorded_at)::DATE, current_date) AS today
        FROM published LEFT JOIN (FROM internal.ledger WHERE action = 'publish')
            ON TRY_CAST(details ->> 'as_of' AS DATE) > month),
    dated AS (
        SELECT *, details ->> 'issue_id' AS issue_id, action IN ('issue_open', 'issue_raise') AS is_first,
            coalesce(details ->> 'due', details ->> 'until')::DATE AS deadline
        FROM (FROM internal.ledger WHERE starts_with(action, 'issue_')), clock
        WHERE coalesce(effective_from <= month, TRUE)),
    entries AS (
        SELECT *,
            deadline < coalesce(month, today)
                OR (deadline < today AND deadline >= recorded_at::DATE - {RECENT_DAYS}) AS has_passed,
            (details ->> 'to_confirm') IS NULL OR entry IN (
                SELECT confirmed_entry FROM internal.confirmations, clock WHERE coalesce(entry < ended_by, TRUE)
            ) AS holds,
            entry >= max(entry) FILTER (is_first OR action = 'issue_reopen') OVER own AS is_current,
            entry < max(entry) FILTER (action = 'issue_worsen') OVER own AS has_worsened
        FROM dated WINDOW own AS (PARTITION BY issue_id)),
    register AS (
        SELECT issue_id, any_value(month) AS month, min(entry) AS first_entry,
            arg_min(struct_pack(model, reason, who, details), entry) AS began,
            max(effective_from) FILTER (action = 'issue_reopen') AS reopened,
            arg_max(details ->> 'owner', entry) AS owner,
            arg_max(struct_pack(deadline, has_passed), entry)
                FILTER (is_current AND (details ->> 'due') IS NOT NULL) AS owed,
            arg_max(struct_pack(deadline, has_passed, has_worsened, who), entry)
                FILTER (is_current AND action = 'issue_accept' AND holds) AS accepted,
            arg_max(struct_pack(entry, holds), entry)
                FILTER (is_current AND action = 'issue_accept' AND has_worsened IS NOT TRUE) AS proposed,
            arg_max(reason, entry) FILTER (action = 'issue_respond') AS response,
            max(coalesce(effective_from, last_day(recorded_at)))
                FILTER (is_current AND action = 'issue_close') AS closed
        FROM entries GROUP BY issue_id),
    seen AS (
        SELECT issue_id, as_of, status, message, subject, horizon, segment_by, as_of = month AS is_latest,
            (mode, subject, horizon, segment_by, segment)::VARCHAR AS place
        FROM register JOIN findings ON model IS NOT DISTINCT FROM began.model AND test = (began.details ->> 'test')
        WHERE in_force AND as_of <= least(month, closed)
            AND (model IS NOT NULL OR subject IS NOT DISTINCT FROM (began.details ->> 'subject'))),
    greens AS (
        SELECT issue_id, list(place) AS green_places
        FROM seen WHERE is_latest AND status = 'green' GROUP BY issue_id),
    last_open AS (
        SELECT issue_id, max(status) AS status, any_value(is_latest) AS is_latest,
            string_agg(DISTINCT subject, ', ' ORDER BY subject) AS subjects,
            arg_max(message, (status, segment_by = 'all', coalesce(horizon = 12, TRUE), message)) AS message,
            list(place) AS places
        FROM (FROM seen WHERE status IN ('amber', 'red') QUALIFY as_of = max(as_of) OVER (PARTITION BY issue_id))
        GROUP BY issue_id),
    judged AS (
        SELECT *,
            CASE WHEN closed IS NOT NULL OR accepted IS NULL THEN NULL WHEN accepted.has_worsened THEN 'worsened'
                WHEN accepted.has_passed THEN 'expired' ELSE 'holds' END AS acceptance,
            CASE WHEN closed IS NOT NULL THEN 'closed' WHEN acceptance = 'holds' THEN 'accepted' ELSE 'open'
                END AS state,
            CASE WHEN closed IS NOT NULL OR (began.details ->> 'test') IS NULL THEN NULL WHEN is_latest THEN status
                WHEN list_has_all(green_places, coalesce(places, [])) THEN 'green'
                WHEN (began.details ->> 'test') IN {_SILENT_WHEN_GREEN} THEN 'green' ELSE 'not_evaluated' END AS finding
        FROM register LEFT JOIN last_open USING (issue_id) LEFT JOIN greens USING (issue_id))
    SELECT issue_id, began.model AS model, began.details ->> 'test' AS test,
        coalesce(subjects, began.details ->> 'subject') AS subject,
        coalesce(status, began.details ->> 'severity') AS severity, state,
        (began.details ->> 'opened')::DATE AS opened, owner, owed.deadline AS due, accepted.deadline AS accepted_until,
        began.details ->> 'title' AS title, finding, coalesce(message, began.reason) AS message,
        coalesce(state = 'open' AND owed.has_passed, FALSE) AS overdue,
        coalesce(finding = 'green', FALSE) AS ready_to_close, acceptance, accepted.who AS accepted_by,
        CASE WHEN closed IS NULL AND NOT proposed.holds THEN proposed.entry END AS entry_to_confirm,
        response, began.who AS raised_by, reopened, closed
    FROM judged ORDER BY first_entry"""
