"""The `polyr1` command. Exit codes: 0 an answer, 1 a proof that fails, 2 no answer, 130 Ctrl-C.

Read `commands.py` first.
"""

import io
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress

from polyr1.cli.arguments import build_parser
from polyr1.cli.verify import verify
from polyr1.errors import CertificateError, Polyr1Error
from polyr1.support.display import printable
from polyr1.support.options import as_flags


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        code, message = 130, "interrupted"
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Polyr1Error as error:
        code, message = 1 if isinstance(error, CertificateError) else 2, printable(str(error))
    except MemoryError:
        code, message = 2, "memory ran out"
    except Exception:  # left alone, Python would exit with 1
        code, message = 2, traceback.format_exc()
    with suppress(Exception):
        sys.stderr.write(f"polyr1: {message}\n")
    return code


def _run(words: list[str]) -> int:
    if words[:1] == ["minimize"]:  # a space keeps argparse from reading -x**2 as an option
        words = [" " + w if w[:1] == "-" and w[:2] != "--" and w != "-h" else w for w in words]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(words)
    if arguments.command == "verify":
        code = verify(arguments)
    else:
        from polyr1.cli import commands  # only now, so that --help answers at once

        with as_flags():
            code = int(getattr(commands, arguments.command)(arguments))
    print(end="", flush=True)
    return code
