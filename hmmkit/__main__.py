"""`python -m hmmkit` is the `hmmkit` command."""

from hmmkit.cli.main import main

main()
