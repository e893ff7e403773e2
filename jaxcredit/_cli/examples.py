"""The example configs that ship with the package."""

import re
import tomllib
from pathlib import Path

from .._core.errors import InputError
from .config import nearest

DEMO = "itraxx-2008"


def _folder() -> Path:
    """Inside the package when it is installed from a wheel, and beside it in a checkout."""
    packaged = Path(__file__).parent / "configs"
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "configs"


def titles() -> dict[str, str]:
    return {path.stem: tomllib.loads(path.read_text("utf-8"))["title"] for path in sorted(_folder().glob("*.toml"))}


def example_path(name: str) -> Path:
    stem, names = name.removesuffix(".toml"), [path.stem for path in sorted(_folder().glob("*.toml"))]
    if stem not in names:
        raise InputError(f"there is no example {name!r}; {nearest(stem, names)}")
    return _folder() / f"{stem}.toml"


def copy_example(name: str, target: Path) -> Path:
    """Copy a config with its data and their credits. No file of the user's is replaced."""
    config = example_path(name)
    data = re.findall(r'"(data/[^"]+)"', config.read_text("utf-8"))
    files = {
        file: (_folder() / file).read_bytes() for file in (config.name, *data, *(["data/SOURCES.md"] if data else []))
    }
    try:
        for file, content in files.items():
            if (target / file).exists() and (target / file).read_bytes() != content:
                raise InputError(
                    f"{target / file} exists and differs from the example; choose another folder with --out"
                )
        for file, content in files.items():
            (target / file).parent.mkdir(parents=True, exist_ok=True)
            (target / file).write_bytes(content)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write to {target}: {getattr(error, 'strerror', error)}") from None
    return target / config.name
