"""A Jupyter server extension that serves the built book with cells that run."""

import html
from pathlib import Path
from typing import Any

from jupyter_server.base.handlers import JupyterHandler
from tornado import web

HERE = Path(__file__).resolve().parent
BUILD = HERE.parent.parent / "_build"
THEBE = BUILD / "thebe"

# The token goes in the page and not in a script, which another site could include.
HEAD = """<link rel="stylesheet" href="/thebe/thebe.css">
<link rel="stylesheet" href="/live/live.css">
<script defer src="/live/live.js" data-token="{token}"></script></head>"""


class Files(JupyterHandler, web.StaticFileHandler):
    """Files for a reader who has the token. A page also gets the live script."""

    @web.authenticated
    async def get(self, path: str, include_body: bool = True) -> None:  # type: ignore[override]
        if not path.endswith(".html"):
            return await web.StaticFileHandler.get(self, path, include_body)
        self.path = self.parse_url_path(path)
        file = self.get_absolute_path(self.root, self.path)
        if found := self.validate_absolute_path(self.root, file):
            self.absolute_path = found
            head = HEAD.format(token=html.escape(self.identity_provider.token))
            self.set_header("Cache-Control", "no-store")
            self.finish(Path(found).read_text("utf-8").replace("</head>", head, 1))

    def compute_etag(self) -> None:
        """No tag, so that a browser never keeps a page with an old token."""


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: Any) -> None:
    folders = {"book": BUILD / "html", "thebe": THEBE, "live": HERE}
    routes = [(f"/{name}/(.*)", Files, {"path": str(p)}) for name, p in folders.items()]
    server.web_app.add_handlers(".*$", routes)
