"""Run the notebooks and store their outputs. Any arguments are words of the names of those to run."""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image
from traitlets.config import Config

FOLDER = Path(__file__).parent
COLOURS = 64  # a chart looks the same on a small palette, and takes a third of the space


def on_palette(picture: str) -> str:
    """A PNG in base 64, with fewer colours."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(picture))), io.BytesIO()
    image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def refresh(path: Path) -> None:
    """A notebook that fails is left as it was."""
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as private:
        # Where it can, the kernel listens on files of this user's, and on no port.
        channel = {"transport": "ipc", "ip": f"{private}/kernel"} if os.name == "posix" else {}
        config = Config({"KernelManager": channel})
        NotebookClient(notebook, config=config, timeout=1800, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata.language_info = {"name": "python"}  # so that another Python's version makes no difference
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = on_palette(output.data["image/png"])
    nbformat.write(notebook, path)


def main(words: list[str]) -> None:
    paths = [path for path in sorted(FOLDER.glob("*.ipynb")) if not words or any(word in path.name for word in words)]
    if not paths:
        sys.exit(f"no notebook's name has any of {words}")
    for path in paths:
        print(path.name, flush=True)
        refresh(path)


if __name__ == "__main__":
    main(sys.argv[1:])
