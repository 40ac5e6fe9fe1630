"""What a program written against an earlier release may rely on."""

import json
from pathlib import Path

from scripts.public_interface import public_interface


def test_every_name_and_default_of_the_first_release_is_still_there(restored):
    released = json.loads(Path(__file__).with_name("format-1-interface.json").read_text(encoding="utf-8"))
    now = public_interface(restored)
    assert len(released) == 99
    assert released.keys() <= now.keys()
    changed = {name: lost for name, parts in released.items() if (lost := set(parts) - set(now[name]))}
    # The demo's story needs more years, and another economy. Both arguments are still taken.
    assert changed == {"pdwatch.Workspace.demo": {"KEYWORD_ONLY years=5", "KEYWORD_ONLY seed=5"}}
