from importlib.resources import files


def starter(kind, name):
    return kind.model_validate_json((files("pdwatch.registry") / "starters" / f"{name}.json").read_bytes())
