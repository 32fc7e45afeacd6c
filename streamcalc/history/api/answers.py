"""The forms that an answer takes."""

import re
from collections.abc import Iterable, Sequence

from aiohttp import web

from streamcalc.formats.files.csv_text import csv_bytes


def csv_response(name: str, rows: Iterable[Sequence[object]]) -> web.Response:
    safe = re.sub(r"[^A-Za-z0-9._-]", "_", name)
    headers = {"Content-Disposition": f'attachment; filename="{safe}.csv"'}
    return web.Response(body=csv_bytes(rows), content_type="text/csv", charset="utf-8", headers=headers)
