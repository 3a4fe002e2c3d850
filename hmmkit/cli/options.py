"""The options that several commands share, so that each means the same everywhere."""

import json
import math
from pathlib import Path
from typing import Any

import click

# Existence is the library's to check: a missing file is bad input (exit 1), not a wrong call (exit 2).
PATH = click.Path(path_type=Path, readable=False)
COUNT = click.IntRange(min=1)


class Number(click.FloatRange):
    """A float in a range that, unlike click's, keeps out NaN, and infinity unless `infinite`."""

    def __init__(self, *args: Any, infinite: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.infinite = infinite
        self.name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number) or (math.isinf(number) and not self.infinite):
            self.fail(f"{value} is not a finite number", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


class _Shard(click.ParamType):
    name = "I/N"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[int, int]:
        index, _, count = str(value).partition("/")
        if not (index.isdecimal() and count.isdecimal() and 1 <= int(index) <= int(count)):
            self.fail(f"'{value}' is not a shard such as 3/16; shards count from 1", param, ctx)
        return int(index), int(count)


def comma_separated(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name.strip() for value in values for name in value.split(","))


def json_text(value: object) -> str:
    """What --json prints."""
    return json.dumps(value, indent=2, ensure_ascii=False)


def _language_tag(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    from hmmkit.language.tags import language_tag

    return value and language_tag(value)


labels = click.option("-l", "--labels", type=PATH, help="Labels to use instead of the text column.")
where = click.option(
    "--where",
    multiple=True,
    metavar="COLUMN=VALUES",
    help="Take only these utterances, as in speaker=theo or fold!=1,2. Repeatable.",
)
jobs = click.option("-j", "--jobs", type=COUNT, help="Threads.  [default: the CPUs given to this process]")
SHARD = _Shard()
shard = click.option("--shard", type=SHARD, help="Take one of N slices of equal duration, as in 3/16.")
seed = click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="The random seed."
)
strict = click.option("--strict", is_flag=True, help="Fail if any utterance has to be skipped.")
encoding = click.option("--encoding", help="The encoding of text files that are not Unicode, such as cp949.")
language = click.option(
    "--language",
    metavar="CODE",
    callback=_language_tag,
    help="The text's language, such as de, zh or pt-BR: its case rules, numerals and spelling rules.  "
    "[default: the model's, or else the best fit]",
)
lexicon = click.option(
    "--lexicon",
    metavar="FILE|letters",
    help="Pronunciations in CMUdict's, HTK's or Kaldi's form; or 'letters', to spell the words.",
)
encoder = click.option(
    "--encoder",
    metavar="NAME|FOLDER",
    help="Use a pretrained encoder as the front end: whisper-tiny, whisper-base (290 MB, downloaded once), "
    "whisper-small, a model hub's name or a folder.",
)
keywords = click.option(
    "--words",
    multiple=True,
    metavar="KEYWORDS",
    callback=comma_separated,
    help="The keywords, between commas, as in 'stop,lights on'. Repeatable.",
)
detection = click.option(
    "--detection", is_flag=True, help="Count misses and false alarms, as for the output of spot."
)
ignore = click.option(
    "--ignore", metavar="WORD", multiple=True, help="Drop this word from both sides. Repeatable."
)
ignore_case = click.option(
    "--ignore-case", is_flag=True, help="Ignore case even where it tells two words apart."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
iterations = click.option(
    "--iterations",
    type=click.IntRange(min=0),
    help="Exactly this many (at each mixture size).  [default: until convergence]",
)
