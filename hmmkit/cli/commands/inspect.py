from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options
from hmmkit.errors import Problems, UsageError


@click.command("inspect")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.PATH)
@click.option("--values", metavar="COLUMN", help="Print a column's distinct values, one a line.")
@click.option("--pronunciations", is_flag=True, help="Print a model's words and their phones, as a lexicon.")
@click.option("--front-end", is_flag=True, help="Print the front end's settings, as TOML that -c reads.")
@click.option(
    "--tree",
    metavar="[PHONE]",
    is_flag=False,
    flag_value="",
    help="Print a model's decision trees and which triphones share each senone; all, or one phone's.",
)
@options.as_json
@options.where
@options.encoding
def command(files: tuple[Path, ...], values: str | None, tree: str | None, **given: Any) -> None:
    """Show what a file holds and how it was made.

    FILE is features, a codebook, a model, a prior, statistics, labels, a corpus, a lexicon, a grammar or
    audio. Checksums are verified. With --json, one file gives an object and several give a list.

    \b
    Example:
      hmmkit inspect words.hmm train.feats
      hmmkit inspect train.feats --values speaker --where sex=f
      hmmkit inspect words.hmm --front-end > mine.toml
      hmmkit inspect tied.hmm --tree AH
    """
    where, encoding, as_json = given["where"], given["encoding"], given["as_json"]
    of_one_file = given["pronunciations"] + given["front_end"] + (tree is not None)
    if of_one_file + (values is not None) > 1:
        raise UsageError("give only one of --values, --pronunciations, --front-end and --tree")
    if of_one_file and (len(files) > 1 or where or as_json):
        raise UsageError("--pronunciations, --front-end and --tree take one file, and no --where or --json")
    if values is not None:
        _print_values(files, values, where, encoding, as_json)
    elif given["front_end"]:
        from hmmkit.evaluation.inspection import front_end_of
        from hmmkit.formats.front_end_toml import format_toml

        click.echo(format_toml(front_end_of(files[0], encoding=encoding)), nl=False)
    elif of_one_file:
        _print_part_of_model(files[0], tree, encoding)
    else:
        _print_facts(files, where, encoding, as_json)


def _print_values(
    files: tuple[Path, ...], column: str, where: tuple[str, ...], encoding: str | None, as_json: bool
) -> None:
    from hmmkit.data.corpus import select
    from hmmkit.evaluation.test_set import grouped
    from hmmkit.formats.load_labels import load_utterances

    utterances = [utterance for path in files for utterance in load_utterances(path, encoding=encoding)]
    chosen = [utterances[index] for index in select(utterances, where)]
    values = [value for value in grouped(chosen, chosen, column.lower(), "--values") if value]
    click.echo(
        options.json_text(values) + "\n" if as_json else "".join(f"{value}\n" for value in values), nl=False
    )


def _print_part_of_model(path: Path, tree: str | None, encoding: str | None) -> None:
    from hmmkit.formats.lexicon_text import format_lexicon
    from hmmkit.formats.load_model import load_model

    model = load_model(path, encoding=encoding)
    if tree is None:
        click.echo(format_lexicon(model.lexicon), nl=False)
    else:
        from hmmkit.model.tying_text import describe_tying

        click.echo(describe_tying(model, tree or None).rstrip("\n"))


def _print_facts(
    files: tuple[Path, ...], where: tuple[str, ...], encoding: str | None, as_json: bool
) -> None:
    from hmmkit.evaluation.inspection import describe_file
    from hmmkit.evaluation.inspection_text import facts_text

    found, problems = [], Problems()
    for path in files:
        with problems:
            found.append(describe_file(path, where=where, encoding=encoding))
    if found and as_json:
        click.echo(options.json_text(found if len(files) > 1 else found[0]))
    elif found:
        click.echo("\n\n".join(map(facts_text, found)))
    problems.refuse()
