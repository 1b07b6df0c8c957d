"""One module per command. Each has a Typer `app` and imports its heavy libraries only when it runs."""
