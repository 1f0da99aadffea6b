"""Start a Windows batch file by its bare name, with arguments that cmd.exe takes as text."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from pdem.running.dependencies import find_program
from pdem.running.responses import SetupError


def launchable(
    arguments: Sequence[str], *folders: Path
) -> tuple[Sequence[str] | str, dict[str, str] | None]:
    """A command and its environment, for ``Popen``. ``folders`` are searched before the PATH."""
    if sys.platform == "win32":
        found = find_program(arguments[0], ";".join([*map(str, folders), os.environ["PATH"]]))
        if found and found.suffix.lower() in (".bat", ".cmd"):
            line, variables = command_line([str(found), *arguments[1:]])
            shell = os.environ.get("COMSPEC", "cmd.exe")
            # No start-up script, no !variables!, and only the outer quotes are taken off.
            return f'"{shell}" /d /v:off /s /c "{line}"', os.environ | variables
    return arguments, None


def command_line(arguments: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The line for cmd.exe, and the environment variables that it refers to."""
    words, variables = [], {}
    for argument in arguments:
        if re.search(r'["\r\n]', argument):
            raise SetupError(
                f"could not start: a batch file cannot be given {argument!r}. Take the quotation "
                "marks and line breaks out of command; an argument with spaces needs none."
            )
        # job=name stays bare, as at the prompt, for the batch files that split it.
        if re.fullmatch(r"[\w.:/\\=+-]+", argument):
            words.append(argument)
            continue
        # A program would take a last backslash as escaping the quote.
        text = argument + "\\" * (len(argument) - len(argument.rstrip("\\")))
        if "%" in text:
            # Quotes do not protect a per cent sign, but a variable's value is not expanded again.
            name = f"PDEM_ARGUMENT_{len(words)}"
            variables[name], text = text, f"%{name}%"
        words.append(f'"{text}"')
    return " ".join(words), variables
