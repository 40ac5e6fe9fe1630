"""A load as the user asked for it, and the command to try next when it is refused."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise, product
from pathlib import Path

from pdwatch.data.batches import ReadOptions
from pdwatch.data.feeds.series import SERIES
from pdwatch.data.files.options import NeedsOption, Pairs
from pdwatch.data.files.pairs import check_encoding, check_filled, check_map, check_set, check_table
from pdwatch.data.files.source_layouts import read_layout
from pdwatch.data.folder import Folder
from pdwatch.errors import InputError
from pdwatch.tasks.ingestion.loading import load_files
from pdwatch.tasks.ingestion.sources import LoadRefusedError, Refusal
from pdwatch.tasks.ingestion.storing import LoadedFile

_Options = dict[tuple[str, str], str | None]
"""Each option's value. One that can be repeated is known by its name and by what it speaks of."""

_CHOICES = (r"--date-order (?:dmy|mdy|ymd)\b", r"--decimal (?:point|comma)\b")
_NAMED = r"(?<=[Gg]ive )--(?:scale \d+|percent \w+)|--percent spread_bp|--encoding [a-z][\w-]*\w|--skip-bad-rows"
_REPEATED = ("--map", "--set", "--sheet", "--percent")
_MOST_COMMANDS = 4


@dataclass(frozen=True)
class Request:
    paths: tuple[Path, ...]
    options: ReadOptions
    table: str | None = None
    sheets: Pairs = ()
    layout: str | None = None
    no_mappings: bool = False
    trust_units: bool = False
    dry_run: bool = False


def load(folder: Folder, request: Request) -> list[LoadedFile]:
    """Load the files, or refuse them with the whole command to try next, where options can settle it."""
    options = request.options
    _check(request)
    options = replace(
        options,
        columns=tuple(pair for pair in options.columns if pair[1] not in SERIES),
        series=tuple(pair for pair in options.columns if pair[1] in SERIES),
    )
    try:
        return load_files(
            folder,
            request.paths,
            request.table,
            options,
            sheets=request.sheets,
            layout=None if request.layout is None else read_layout(request.layout),
            mappings=not request.no_mappings,
            trust_units=request.trust_units,
            dry_run=request.dry_run,
        )
    except LoadRefusedError as refused:
        if not (commands := next_commands(folder.root, request, refused.refusals, refused.sources)):
            raise InputError(str(refused)) from None
        which = "Try next" if len(commands) == 1 else "Try whichever of these is right"
        if apart := _set_apart(refused.refusals):
            which = f"These {len(apart)} files may each need a --set of their own, so load them one by one. {which}"
        if "--trust-units" in commands[0] and not request.trust_units:
            which = "Only if they are right, try"
        blanks = ", with your own values in the angle brackets" * bool(re.search("[=']<[^<>]+>", commands[0]))
        raise InputError("\n  ".join([f"{refused}\n{which}{blanks}:", *commands])) from None


def _check(request: Request) -> None:
    options = request.options
    check_map(options.columns)
    check_set(options.values)
    check_filled("--model", options.model or "")
    check_filled("--table", request.table or "")
    check_filled("--layout", request.layout or "")
    check_encoding(options.encoding)
    for table in filter(None, dict(request.sheets).values()):
        check_table(table)


def next_commands(root: Path, request: Request, refusals: list[Refusal], sources: int) -> list[str]:
    """Return the command with the options that the refusals name, once for each of their alternatives."""
    paths, given = request.paths, _given(request)
    asked = [(refusal, list(_alternatives(refusal.error))) for refusal in refusals]
    scaled = {refusal.found: each for refusal, wanted in asked for [each, *_] in wanted if each.startswith("--scale")}
    apart = _set_apart(refusals)
    for refusal, wanted in asked:
        # --scale, --table and --set apply to every file of a load, and may be wrong for the others.
        unlike = refusal.found in scaled and (len(scaled) < sources or len({*scaled.values()}) > 1)
        unnamed = any(each[0].startswith("--table") for each in wanted)
        if refusal.found and (unlike or unnamed or refusal.found.path in apart):
            paths, asked = (refusal.found.path,), [one for one in asked if one[0].found == refusal.found]
            if (sheet := refusal.found.sheet) and refusal.found.table:
                given["--table", ""] = refusal.found.table.name
                given |= {("--sheet", one): f"{one}=" for one, _ in request.sheets if one.lower() != sheet.lower()}
            break
    choices = dict.fromkeys(each for _, wanted in asked for each in wanted)
    if not choices and any(refusal.doubt for refusal in refusals):
        choices = {("--trust-units",): None}
    commands = []
    for chosen in islice(product(*choices), _MOST_COMMANDS):
        options = given | _parsed(" ".join(chosen))
        if options != given:
            words = ["pdwatch", *["-w", str(root)] * (root.resolve() != Path.cwd()), "load"]
            words += [f"./{path}" if str(path).startswith("-") else str(path) for path in paths]
            words += [word for (name, _), value in options.items() for word in (name, value) if word is not None]
            commands.append(shlex.join(words))
    return commands


def _set_apart(refusals: list[Refusal]) -> set[Path]:
    """Return the files that lack their firm, date, series or shares, where another lacks the same."""
    lacking: dict[str, set[Path]] = {}
    for refusal in refusals:
        if refusal.found and isinstance(refusal.error, NeedsOption):
            for column in re.findall(r"--set '?(firm_id|date|period_end|series|shares)=", refusal.error.option):
                lacking.setdefault(column, set()).add(refusal.found.path)
    return {path for paths in lacking.values() if len(paths) > 1 for path in paths}


def _alternatives(error: InputError) -> Iterator[tuple[str, ...]]:
    """Yield each thing that a refusal asks for, as the options of which one is to be given."""
    if isinstance(error, NeedsOption) and error.option:
        words = shlex.split(error.option)
        bars = [-1, *(at for at, word in enumerate(words) if word == "|"), len(words)]
        yield tuple(shlex.join(words[start + 1 : end]) for start, end in pairwise(bars))
        return
    # What a cell holds is quoted in a message, and is no advice.
    text = re.sub(r"""(?<!\w)('[^'\n]*'|"[^"\n]*")""", "", str(error))
    for pattern in _CHOICES:
        if found := re.findall(pattern, text):
            yield tuple(dict.fromkeys(found))
    yield from ((option,) for option in re.findall(_NAMED, text))


def _parsed(text: str) -> _Options:
    words = shlex.split(text)
    options: _Options = {}
    while words:
        name = words.pop(0)
        value = None if name in ("--skip-bad-rows", "--trust-units") else words.pop(0)
        # A line break in a heading makes no difference to it.
        value = " ".join(value.split()) if value and name == "--map" else value
        options[name, (value or "").partition("=")[0] if name in _REPEATED else ""] = value
    return options


def _given(request: Request) -> _Options:
    options = request.options
    single = {
        "--table": request.table,
        "--layout": request.layout,
        "--encoding": options.encoding,
        "--model": options.model,
        "--date-order": options.date_order,
        "--decimal": options.decimal,
        "--scale": options.scale != 1 and f"{options.scale:.15g}",
        "--known-on": options.known_on and str(options.known_on),
        "--defaults-from": options.defaults_from and f"{options.defaults_from:%Y-%m}",
        "--defaults-through": options.defaults_through and f"{options.defaults_through:%Y-%m}",
        "--correction": options.correction,
        "--skip-bad-rows": options.skip_bad_rows,
        "--no-mappings": request.no_mappings,
        "--trust-units": request.trust_units,
        "--dry-run": request.dry_run,
    }
    given: _Options = {(name, ""): None if value is True else value for name, value in single.items() if value}
    for name, pairs in (("--sheet", request.sheets), ("--map", options.columns), ("--set", options.values)):
        given |= {(name, left): f"{left}={right}" for left, right in pairs}
    return given | {("--percent", column): column for column in options.percent}
