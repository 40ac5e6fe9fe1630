"""The month that a run is working on."""

from datetime import date

from pdwatch.data.population import population
from pdwatch.registry.versions import in_force
from pdwatch.tasks.planning import Snapshot


class Month:
    """Who is there at `as_of`, and which versions score them. Like a `Snapshot`, it is opaque to Prefect."""

    def __init__(self, snapshot: Snapshot, as_of: date) -> None:
        self.snapshot, self.settings, self.as_of = snapshot, snapshot.settings, as_of
        with snapshot.known_at(as_of) as known:
            self.firms = population(known)
            self.versions = in_force(known.con, as_of)


def open_month(snapshot: Snapshot, as_of: date) -> Month:
    return Month(snapshot, as_of)
