"""Taking the user's name and folders out of a text that is to be published."""

import getpass
import re
import sys
from contextlib import suppress
from pathlib import Path


def anonymous(text: str, checkout: Path) -> str:
    folders = {sys.base_prefix: "<python>", sys.prefix: "<python>", str(checkout): "<checkout>"}
    with suppress(RuntimeError):  # a container's user may have no home, and no name
        folders[str(Path.home())] = "~"
    for folder in sorted(folders, key=len, reverse=True):
        if Path(folder).name:
            text = re.sub(rf"(?<![\w.>]){re.escape(folder)}(?![\w-])", folders[folder], text)
    text = re.sub(r"""(/home/|/Users/|\w:\\Users\\)[^/\\\s'"]+""", "~", text)
    with suppress(KeyError, OSError):
        text = re.sub(rf"(?<![^\W_]){re.escape(getpass.getuser())}(?![^\W_])", "<user>", text)
    return text
