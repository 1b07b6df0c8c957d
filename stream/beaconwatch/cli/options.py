"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

PassageFiles = Annotated[
    list[Path], typer.Argument(metavar="PASSAGES...", help="Logs of passages: files, folders, or - for standard input.")
]
ReportsFile = Annotated[Path | None, typer.Option("--reports", help="Crews' reports.")]
BeaconsFile = Annotated[Path | None, typer.Option("--beacons", help="The register of beacons.")]
ConfigFile = Annotated[Path | None, typer.Option("--config", help="Settings, in TOML.")]
ModelFile = Annotated[Path | None, typer.Option("--model", help="Alarm table and rates, from `beaconwatch learn`.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="FIELD=HEADER", help="Read a field from the column with this header."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
