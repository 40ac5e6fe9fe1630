"""Checks and enters a proposal to override a borrower's PD, or to clear an override."""

from dataclasses import dataclass
from datetime import date

from pdwatch.dashboards.formats import percent
from pdwatch.data.folder import Folder
from pdwatch.data.names import find_firm
from pdwatch.data.population import population
from pdwatch.data.published import firm_pds, firm_rows
from pdwatch.data.runs import find_run, latest_published
from pdwatch.data.settings import Approval
from pdwatch.data.tables import RATING_NOTCHES
from pdwatch.data.warehouse import Connection, reading
from pdwatch.errors import InputError
from pdwatch.models.ratings import AGENCY_SCALE, Scale, five_year_pd
from pdwatch.months import add_months, parse_month
from pdwatch.registry import ledger
from pdwatch.registry.confirmations import confirm_line, waiting_entries
from pdwatch.registry.decisions import Decider
from pdwatch.registry.overrides import month_or_first, standing_override
from pdwatch.registry.recording import check_record, recording
from pdwatch.registry.versions import next_month
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.findings import Row

_OF_DEFAULT = "For a borrower in default, load the default instead."


@dataclass(frozen=True)
class ProposedOverride:
    entry: int
    """In the ledger. It is the ID to confirm."""
    firm_id: str
    needs_confirmation: bool
    """False only where a proposal that nobody had confirmed is withdrawn."""
    message: str
    pd_1y: float | None = None
    pd_5y: float | None = None
    rating: str | None = None
    until: date | None = None


def propose_override(
    folder: Folder,
    firm_id: str,
    *,
    pd: float | str | None,
    rating: str | None,
    clear: bool,
    until: str | date | None,
    who: str,
    reason: str,
) -> ProposedOverride:
    """Enter an override, or its clearing, for a second person to confirm. Anyone may propose one."""
    if (pd is not None) + (rating is not None) + clear != 1:
        raise InputError("Give one of --pd, --rating and --clear.")
    if until is None and not clear:
        raise InputError("An override must expire. Give its last month, as --until YYYY-MM.")
    by, last = Decider(who.strip(), reason, Approval()), None if until is None else parse_month(until, "--until")
    scale = folder.settings.ratings.scale
    pds = None if clear else _pds_of_grade(str(rating), scale) if pd is None else _pds_of_fraction(pd)
    with folder.locked("override"):
        check_record(folder)
        with reading(folder) as con:
            firm = find_firm(con, firm_id)
        if pds and last:
            return _propose(folder, firm, pds, last, by)
        with recording(folder) as con:
            return _clear(con, firm_id, by, had_until=last is not None)


def _pds_of_fraction(given: float | str) -> tuple[float, float]:
    text = str(given).strip()
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"--pd is {text!r}, which is not a number. Write a one-year PD like 0.05 or 5%.") from None
    if 1 <= value < 100 and not text.endswith("%"):
        raise InputError(f"--pd is {text}, but a PD is a fraction under 1. For {text}%, give {value / 100:g}.")
    if not 0 < value <= five_year_pd(value) < 1:
        raise InputError(f"--pd is {text}. Give a one-year PD above 0 and under 100%. {_OF_DEFAULT}")
    return value, five_year_pd(value)


def _pds_of_grade(given: str, own: Scale) -> tuple[float, float]:
    """Return the PDs of a grade on the workspace's scale, or else of an agency's in either spelling."""
    name = given.strip()
    places = {grade.casefold(): place for place, grade in enumerate(own.names)}
    agencies = {grade.casefold(): notch for grade, notch in RATING_NOTCHES.items()}
    if name in own.names or name.casefold() in places:
        scale, place = own, own.names.index(name) if name in own.names else places[name.casefold()]
    elif (notch := agencies.get(name.casefold())) == RATING_NOTCHES["D"]:
        raise InputError(f"--rating {name} means default. {_OF_DEFAULT}")
    elif notch is not None:
        scale, place = AGENCY_SCALE, min(notch, len(AGENCY_SCALE.names) - 1)
    else:
        master = "" if own == AGENCY_SCALE else f"one of your master scale ({', '.join(own.names)}), or "
        raise InputError(f"--rating {given!r} is not a grade. Give {master}an agency's, such as Baa2 or BBB.")
    return scale.at(1).pds[place], scale.at(5).pds[place]


def _propose(folder: Folder, firm: Row, pds: tuple[float, float], until: date, by: Decider) -> ProposedOverride:
    firm_id, [rating] = firm["firm_id"], folder.settings.ratings.scale.rate(*pds)
    with reading(folder) as con:
        latest = latest_published(con)
        if latest and until <= latest:
            raise InputError(
                f"--until {until:%Y-%m} is already published, and an override changes no published month. "
                f"Give {add_months(latest, 1):%Y-%m} or later."
            )
        own = firm_pds(con, find_run(con)["run_id"], firm["firm"]) if latest else []
    cautions = _cautions(folder, firm, latest) if latest else []
    change = f"Override the one-year PD of {firm_id} to {percent(pds[0])} ({rating}) through {until:%Y-%m}"
    if own:
        change += f", from the {percent(own[0]['pd_1y'])} ({own[0]['rating']}) booked in {latest:%Y-%m}"
    with recording(folder) as con:
        earlier = [row["entry"] for row in _waiting_for(con, firm_id)]
        details = {"firm_id": firm_id, "pd_1y": pds[0], "pd_5y": pds[1], "rating": rating, "until": until}
        details |= {"to_confirm": f"{change}.", "supersedes": earlier}
        entry = ledger.record(con, "override", who=by.who, reason=by.reason, details=details)
        said = [f"Proposed as entry {entry}: {change}. Its five-year PD is {percent(pds[1])}.", *cautions]
        said += [f"It takes the place of entry {number}, which was not confirmed." for number in earlier]
        if standing := standing_override(con, firm_id):
            said.append(f"It will replace the override of {percent(standing['pd_1y'])}, entry {standing['entry']}.")
        said.append(_second_person(con, entry))
    return ProposedOverride(entry, firm_id, True, "\n".join(said), *pds, rating, until)


def _cautions(folder: Folder, firm: Row, latest: date) -> list[str]:
    """Refuse a firm that is in default and not cured by next month, and say so if it is no borrower."""
    snapshot, following = Snapshot(folder).among(f"firm = {firm['firm']:d}"), add_months(latest, 1)
    with snapshot.known_at(following) as known:
        is_uncured = population(known)["in_default"].any()
        members = firm_rows(known.con, "members", "in_book, in_default", find_run(known.con)["run_id"], firm["firm"])
    if is_uncured and any(row["in_default"] for row in members):
        raise InputError(
            f"{firm['firm_id']} is in default, so it has no PD to override. If it is cured, load its cured_on first."
        )
    if any(row["in_book"] for row in members):
        return []
    return [f"{firm['firm_id']} was not in the book in {latest:%Y-%m}. The override is booked only while it is."]


def _clear(con: Connection, firm_id: str, by: Decider, *, had_until: bool) -> ProposedOverride:
    """Withdraw the firm's unconfirmed override at once, or else propose to end its confirmed one."""
    standing, details = standing_override(con, firm_id), dict[str, object](firm_id=firm_id)
    for row in _waiting_for(con, firm_id):
        if row["action"] == "clear_override":
            raise InputError(f"The clearing of {firm_id}'s override already waits: {confirm_line(row['entry'])}")
        details["supersedes"] = [row["entry"]]
        entry = ledger.record(con, "clear_override", who=by.who, reason=by.reason, details=details)
        said = f"Withdrew the override of {firm_id} in entry {row['entry']}, which was not confirmed."
        said += f" That of entry {standing['entry']} still holds: give --clear again to end it." if standing else ""
        return ProposedOverride(entry, firm_id, False, said)
    if not standing:
        raise InputError(f'{firm_id} has no override to clear. `pdwatch sql "FROM overrides"` lists them.')
    change = f"Clear the override of {firm_id} ({percent(standing['pd_1y'])} through {standing['until']:%Y-%m})."
    entry = ledger.record(con, "clear_override", who=by.who, reason=by.reason, details=details | {"to_confirm": change})
    unused = " --until has no bearing on a clearing." * had_until
    said = f"Proposed as entry {entry}: {change}{unused}\n{_second_person(con, entry)}"
    return ProposedOverride(entry, firm_id, True, said)


def _waiting_for(con: Connection, firm_id: str) -> list[Row]:
    return [entry for entry in waiting_entries(con) if entry["details"].get("firm_id") == firm_id]


def _second_person(con: Connection, entry: int) -> str:
    return (
        "Nothing changes until a second person confirms it. If that is before the next run, it holds from "
        f"{month_or_first(next_month(con))}.\nTo confirm it: {confirm_line(entry)}"
    )
