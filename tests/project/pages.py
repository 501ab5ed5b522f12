"""Run the code of a page, and check or rewrite the output that it shows.

    python tests/project/pages.py [--update] PAGE ...

What a `python` block prints, warnings included, stands in a `text` block just after it. With
`--update`, a picture that the code saves also replaces that of its name in docs/images.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(```python\n(.*?)^```\n)(?:\n```text\n(.*?)^```\n)?", re.S | re.M)
NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)")
# Another processor may round differently, and so move a simulated limit by about this share.
TOLERANCE = 0.03


def printed_by(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        exec(code, names)
    plt.close("all")
    return "".join(line.rstrip() + "\n" for line in out.getvalue().rstrip().splitlines())


def agree(shown, printed):
    """The words are the same, and each number is within its last digit or the tolerance."""
    ours, theirs = NUMBER.split(shown), NUMBER.split(printed)
    if [x.split() for x in ours[::2]] != [x.split() for x in theirs[::2]]:
        return False
    for a, b in zip(ours[1::2], theirs[1::2], strict=True):
        digit = 1.01 * 10.0 ** -len(a.partition(".")[2]) if "." in a and "e" not in a else 0
        a, b = (float(x.replace(",", "")) for x in (a, b))
        if abs(a - b) > max(digit, TOLERANCE * abs(a)):
            return False
    return True


def run(page, update):
    names, text = {"__name__": "__main__"}, page.read_text()

    def with_output(block):
        code, shown, printed = block[1], block[3] or "", printed_by(block[2], names)
        if not (update or agree(shown, printed)):
            sys.exit(f"{page.name}:\n{code}shows\n{shown}but prints\n{printed}")
        return code + (f"\n```text\n{printed}```\n" if printed else "")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = BLOCK.sub(with_output, text)
        if update:
            page.write_text(text)
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, ROOT / "docs/images")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        if name != "--update":
            run(Path(name).resolve(), "--update" in sys.argv)
