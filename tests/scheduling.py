"""The order in which parallel workers take the tests, so that none waits for another and all end together."""

WHEEL = "the installed wheel"
LONGEST = (
    "tests/flows/operations",
    WHEEL,
    "tests/recovery/test_public_interface.py",
    "tests/system/test_demo.py",
    "tests/recovery/test_cut_tasks.py",
    "tests/recovery/test_cut_flows.py",
    "tests/system/test_installing.py",
    "tests/system/test_story.py",
    "tests/system/test_real_data.py",
    "tests/system/test_manual.py",
)
"""The groups that take a minute or more. They start first."""


def group_of(item):
    """Return the name of the tests that share costly fixtures with this one, and so go to the same worker."""
    if "from_wheel" in item.fixturenames:
        return WHEEL
    file = item.nodeid.partition("::")[0]
    return next((place for place in LONGEST if file.startswith(place)), file)


def in_running_order(items):
    """Return the tests in the order that keeps every worker busy.

    After the longest groups comes one that builds all the shared workspaces. Those that don't need them fill the time.
    """
    builder = next((group_of(item) for item in items if "proposed" in item.fixturenames), None)
    waiting = {group_of(item) for item in items if "published" in item.fixturenames}

    def rank(item):
        group = group_of(item)
        if group in LONGEST:
            return LONGEST.index(group), False, False
        return len(LONGEST), group != builder, group in waiting

    return sorted(items, key=rank)
