"""A C++ compiler for builds that are thrown away: it does not optimise, and compiles each thing once.

The optimised build is the checkout's own, which every other test runs.
"""

import fcntl
import hashlib
import shlex
import shutil
import subprocess
import sys
from pathlib import Path


def variables(folder, cache):
    """The environment in which a build uses it."""
    script = folder / "hasty-compiler"
    script.write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, "-I", __file__, str(cache)])} "$@"\n')
    script.chmod(0o755)
    return {"CC": str(script), "CXX": str(script)}


def _compile(cache, arguments):
    place = arguments.index("-o")
    output, command = arguments[place + 1], ["c++", *arguments[:place], *arguments[place + 2 :], "-O0"]
    # The preprocessed text stands for the folders of headers, which differ between builds.
    text = subprocess.run([*command, "-E", "-P"], stdout=subprocess.PIPE, check=True).stdout
    flags = [word for word in command if not word.startswith("-I")]
    built = cache / hashlib.sha256(repr((flags, text)).encode()).hexdigest()
    cache.mkdir(exist_ok=True)
    with built.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not built.exists():
            subprocess.run([*command, "-o", built], check=True)
    shutil.copy(built, output)


if __name__ == "__main__":
    if "-c" in sys.argv:
        _compile(Path(sys.argv[1]), sys.argv[2:])
    else:
        sys.exit(subprocess.run(["c++", *sys.argv[2:]]).returncode)
