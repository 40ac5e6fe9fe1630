"""What a program written against an earlier release may rely on."""

import json
from pathlib import Path

from scripts.public_interface import public_interface


def test_every_name_and_default_of_the_first_release_is_still_there(restored):
    released = json.loads(Path(__file__).with_name("format-1-interface.json").read_text(encoding="utf-8"))
    now = public_interface(restored)
    assert len(released) == 99
    assert released.keys() <= now.keys()
    assert {name: lost for name, parts in released.items() if (lost := set(parts) - set(now[name]))} == {}
