"""Print facts and tables within a fixed width."""

import re
import textwrap
from typing import Any

import pandas as pd

WIDTH = 100


def wrapped(text: str, indent: int = 0) -> str:
    """Break text into lines. Those after the first are indented."""
    return textwrap.fill(text, WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)


def shortened(label: Any, longest: int = 40) -> Any:
    """A label as it is if it is short; otherwise its two ends."""
    text = str(label)
    half = longest // 2 - 1
    return f"{text[:half]}..{text[-half:]}" if len(text) > longest else label


def few_digits(value: float) -> str:
    """Four significant digits, or all of a whole part that is short enough to read."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def print_facts(title: str, facts: dict[str, Any]) -> None:
    """Print a title, a line for each fact, and a blank line."""
    width = max(map(len, facts))
    print(title)
    for name, value in facts.items():
        print(wrapped(f"{name:>{width}} = {value}", width + 3))
    print()


def formats(table: pd.DataFrame, decimals: int) -> dict[str, Any]:
    """pandas' arguments for numbers that neither vanish nor run on. A small p-value is a bound."""

    def number(value: float) -> str:
        plain = value == 0 or 10.0**-decimals <= abs(value) < 1e9
        return f"{value:.{decimals}f}" if plain else f"{value:.{max(decimals - 2, 1)}e}"

    def p_value(value: float) -> str:
        return f"<{10.0**-decimals:.{decimals}f}" if value < 10.0**-decimals else number(value)

    columns = [name for name in table if name in ("p", "p_value", "p_adjusted")]
    return {"float_format": number, "formatters": dict.fromkeys(columns, p_value)}


def print_table(table: pd.DataFrame, decimals: int) -> None:
    """Print every row. Columns that do not fit go on below."""
    table = table.rename(index=shortened, columns=shortened)
    text = table.to_string(**formats(table, decimals))
    if max(map(len, text.splitlines())) > WIDTH:
        text = table.to_string(line_width=WIDTH - 6, **formats(table, decimals))
    print("\n".join(line.rstrip() for line in text.splitlines()))


def as_latex(table: pd.DataFrame, **options: Any) -> str:
    """pandas escapes all but the signs that LaTeX's default font would misprint."""
    with pd.option_context("display.max_colwidth", None):
        text = table.to_latex(escape=True, **options)
    return re.sub(r"[<>|]", lambda sign: f"${sign[0]}$", text)


def escaped_for_latex(text: str) -> str:
    """So that it is shown as typed."""
    words = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    words |= {sign: f"${sign}$" for sign in "<>|"} | {sign: rf"\{sign}" for sign in "&%$#_{}"}
    return "".join(words.get(character, character) for character in text)
