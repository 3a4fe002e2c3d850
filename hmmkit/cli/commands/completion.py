import click


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(ctx: click.Context, shell: str) -> None:
    """Print a script that completes commands and options at Tab.

    Save it where your shell looks for completions, or load it from your shell's start-up file.

    \b
    Example:
      eval "$(hmmkit completion bash)"
      eval "$(hmmkit completion zsh)"
      hmmkit completion fish > ~/.config/fish/completions/hmmkit.fish
    """
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer is not None
    script = completer(ctx.find_root().command, {}, "hmmkit", "_HMMKIT_COMPLETE").source()
    # Options such as --lexicon take a name or a file, so bash falls back on file names.
    click.echo(script.replace("complete -o nosort", "complete -o default -o nosort"))
