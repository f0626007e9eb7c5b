"""Serve the book on the loopback address, behind a token made for this run."""

import argparse
import os
import secrets
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from jupyter_server.serverapp import ServerApp
from traitlets.config import Config

from tools.live import THEBE

FIRST_PAGE = "/book/chapters/index.html"


def fetch_thebe() -> None:
    """Unpack Thebe, the in-page editor, from its npm package. Done once."""
    if (THEBE / "index.js").exists():
        return
    if not (npm := shutil.which("npm")):
        sys.exit("Live cells need npm once, to fetch Thebe. Install it, or `make lab`.")
    with tempfile.TemporaryDirectory() as folder:
        command = [npm, "pack", "--silent", "thebe@0.9.3"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        with tarfile.open(next(Path(folder).glob("*.tgz"))) as archive:
            archive.extractall(folder, filter="data")
        shutil.copytree(Path(folder, "package", "lib"), THEBE, dirs_exist_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8890)
    port = parser.parse_args().port
    fetch_thebe()
    token = secrets.token_hex(24)
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            "ip": "127.0.0.1",
            "port": port,
            "port_retries": 0,
            "root_dir": folder,
            "default_url": FIRST_PAGE,
            "allow_root": hasattr(os, "geteuid") and os.geteuid() == 0,
            "terminals_enabled": False,
            "jpserver_extensions": {"tools.live": True},
            "log_level": "WARN",
        }
        config = Config({"ServerApp": settings, "IdentityProvider": {"token": token}})
        server = ServerApp.instance(config=config)
        server.initialize(argv=[], find_extensions=False)
        print(f"Open http://127.0.0.1:{port}{FIRST_PAGE}?token={token}", flush=True)
        server.start()


if __name__ == "__main__":
    main()
