"""`streamcalc schemas`."""

import json
from pathlib import Path
from typing import Annotated

import typer


def schemas(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")]) -> None:
    """Write the JSON Schemas of the input events and of what is published."""
    from streamcalc.formats.files.writing import staged
    from streamcalc.publish.json_schemas import schemas

    documents = schemas()
    with staged(folder) as scratch:
        for name, document in documents.items():
            (scratch / f"{name}.schema.json").write_text(
                json.dumps(document, indent=2) + "\n", encoding="utf-8"
            )
    for name in documents:
        print(folder / f"{name}.schema.json")
