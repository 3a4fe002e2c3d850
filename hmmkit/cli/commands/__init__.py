"""One module a command, named after it. None imports a numerical library until it runs."""
