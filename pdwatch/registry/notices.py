"""What a reader of PDs must be told about the data and the models behind them."""

from datetime import date

from pdwatch.data.warehouse import Connection, scalar
from pdwatch.registry.unconfirmed import unconfirmed_notices
from pdwatch.registry.versions import Version, all_versions
from pdwatch.wording import with_and

SIMULATED = "The data is simulated: no firm, price or default in it is real."


def notices(con: Connection, versions: list[Version] | None = None) -> list[str]:
    """Return what a reader of these versions' PDs must be told, beginning with any unconfirmed change."""
    return [*unconfirmed_notices(con), *model_notices(con, versions)]


def model_notices(con: Connection, versions: list[Version] | None = None) -> list[str]:
    """Return the notices on the data and these versions; by default, on any that has published PDs."""
    simulated = scalar(con, "SELECT simulated FROM internal.workspace")
    versions = that_scored(con, all_versions(con)) if versions is None else versions
    said = [SIMULATED] if simulated else []
    if starters := [f"{one.model} version {one.version}" for one in versions if one.starter]:
        are = "are starter models" if len(starters) > 1 else "is a starter model"
        said.append(f"{with_and(starters)} {are}, not fitted on your borrowers. See the Models page.")
    return said


def that_scored(con: Connection, versions: list[Version], as_of: date | None = None) -> list[Version]:
    """Return those of the versions that gave a PD in that month, or in any."""
    query = "SELECT DISTINCT model, version FROM internal.standing_coverage WHERE coalesce(as_of = ?, TRUE)"
    scored = set(con.execute(query, [as_of]).fetchall())
    return [one for one in versions if (one.model, one.version) in scored]
