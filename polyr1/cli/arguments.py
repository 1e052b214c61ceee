"""The commands' arguments and help texts."""

from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    RawDescriptionHelpFormatter,
)
from typing import Any

from polyr1 import __version__

SEPARABILITY = "auto", "nie-zhang", "nie-zhang-textbook"
LAYOUTS = "auto", "long", "wide"


def build_parser() -> ArgumentParser:
    """Return the parser for all commands."""
    parser = ArgumentParser(prog="polyr1", description="Global optima, with their evidence.")
    parser.add_argument("--version", action="version", version=f"polyr1 {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, example: str) -> Any:
        sub = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"example:\n  polyr1 {name} {example}",
            formatter_class=RawDescriptionHelpFormatter,
        )
        sub.add_argument("--json", action="store_true", help="print the result's fields as JSON")
        return sub.add_argument

    summary = "complete a tensor from observed entries"
    _complete(command("complete", summary, "entries.csv --out filled.csv"))
    example = '"x**4 - 3*x*y + y**2" --subject-to "x^2 + y^2 <= 1" --certificate proof.json'
    _minimize(command("minimize", "find the global minimum of a polynomial problem", example))
    summary = "decide whether a matrix is separable, or a quantum state is entangled"
    _separable(command("separable", summary, "matrix.csv --dims 3 3"))
    add = command("verify", "check an exact certificate and print what it proves", "proof.json")
    add("file", help="a saved certificate")
    summary = "fill the holes of a picture"
    _inpaint(command("inpaint", summary, "torn.png --mask mask.png --out whole.png"))
    return parser


def _complete(add: Any) -> None:
    add(
        "file",
        help="a table (.csv, .tsv, .txt, .xlsx, .parquet), .tns, .npy, .npz, .mat or a saved .json",
    )
    add(
        "--method",
        choices=["auto", "relaxation"],
        default="auto",
        help="the best least-squares fit (auto), or the biquadratic relaxation",
    )
    add("--solver", default="auto", help="the SDP solver, for the relaxation")
    add(
        "--separability",
        choices=SEPARABILITY,
        default="auto",
        help="the relaxation's test of G[y*]; nie-zhang follows the paper to the letter",
    )
    add("--robust", action="store_true", help="find gross errors, and fit the other entries")
    add(
        "--rank",
        type=_rank,
        help="fit up to so many terms, or 'auto' to choose; by default one, with a global bound",
    )
    add("--nonnegative", action="store_true", help="keep the factors at or above zero")
    add("--no-regularize", action="store_true", help="with --rank, fit by plain least squares")
    add("--no-refine", action="store_true", help="with --rank, keep the greedy terms")
    add("--level", type=float, default=0.95, help="the share that the intervals hold (0.95)")
    add("--cross-validate", action="store_true", help="give the held-out error at any size")
    add(
        "--out",
        metavar="FILE",
        help="write the filled table (.csv, .tsv, .txt, .xlsx, .parquet), .npy or .tns",
    )
    add(
        "--out-layout",
        choices=LAYOUTS,
        default="auto",
        help="of the table that is written; by default that of the input",
    )
    add("--bound", action="store_true", help="compute the global bound even on a large tensor")
    add("--at", action="append", metavar="I,J,K", help="only this entry, by its labels; repeatable")
    add("--entries", metavar="FILE", help="only the entries that this table lists by their labels")
    add(
        "--certificate",
        metavar="FILE",
        help="write an exact proof of the bound on the squared error, or of the relaxation's bound",
    )
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="for a fit with --rank, or for the certificate, where it is 60 by default",
    )
    add("--save", metavar="FILE", help="save the completion as JSON")
    add("--plot", metavar="FILE", help="draw the observations and the fit")
    add(
        "--layout",
        choices=LAYOUTS,
        default="auto",
        help="long: a row for each observation; wide: labels on the left and on top",
    )
    add("--columns", nargs="+", metavar="NAME", help="the index columns, and then the value column")
    add("--row-labels", type=int, metavar="COUNT", help="the label columns of a wide table")
    add("--keep-totals", action="store_true", help="take totals and subtotals as data")
    add("--header", action=BooleanOptionalAction, help="whether the first row names the columns")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--delimiter", metavar="CHARACTER", help="what separates the cells")
    add("--encoding", help="the text's encoding, if it is not Unicode or Windows-1252")
    add("--sheet", help="the sheet of a workbook")
    add("--variable", help="the array in a .npz or .mat file")


def _rank(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is neither a whole number nor 'auto'") from None


def _minimize(add: Any) -> None:
    add("problem", help="a polynomial or a ratio, or a POEMA .json file")
    add(
        "--subject-to",
        action="extend",
        nargs="+",
        default=[],
        metavar="CONSTRAINT",
        help="such as 'x^2 <= 1', 'x*y = 1' or '0 < x <= 1'",
    )
    add("--maximize", action="store_true", help="find the maximum instead")
    add("--order", type=int, help="solve this order only")
    add("--tol", type=float, default=1e-6, help="the gap that counts as closed (1e-6)")
    add("--time-limit", type=float, metavar="SECONDS", help="60 by default")
    add("--solver", default="auto", help="the SDP solver")
    add("--all-solutions", action="store_true", help="try to list every optimizer")
    add("--tighten", action="store_true", help="assume that the optimum is attained")
    add("--sparsity", choices=["auto", "dense", "correlative", "term"], default="auto")
    add("--certificate", metavar="FILE", help="write an exact proof of the bound")
    add("--plot", metavar="FILE", help="draw the bounds, and a problem in one or two variables")


def _separable(add: Any) -> None:
    add("file", help="a symmetric or Hermitian matrix: a table of its rows, .npy, .npz or .mat")
    add(
        "--dims",
        nargs=2,
        type=int,
        required=True,
        metavar=("P", "Q"),
        help="the lengths of a and b",
    )
    add(
        "--field",
        choices=["real", "complex"],
        help="of a and b; complex for a quantum state. By default that of the matrix's entries",
    )
    add("--method", choices=SEPARABILITY, default="auto")
    add("--time-limit", type=float, metavar="SECONDS", help="60 by default")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--variable", help="the array in a .npz or .mat file")
    add("--certificate", metavar="FILE", help="write an exact proof: atoms, or a witness")
    add("--plot", metavar="FILE", help="draw the matrix and its spectrum")


def _inpaint(add: Any) -> None:
    add("file", help="the picture; without --mask, its transparent pixels are the holes")
    add("--mask", metavar="FILE", help="a picture that is white where observed, black in the holes")
    add("--out", metavar="FILE", required=True, help="where to write the filled picture")
    add(
        "--method",
        choices=["auto", "paper", "greedy"],
        default="auto",
        help="overlapping blocks (auto), or separate ones with greedy terms",
    )
    add("--rank", type=int, help="of each block")
    add("--block", type=int, metavar="SIDE", help="the side of a block")
    add("--jobs", "--n-jobs", type=int, help="the number of processes; -1 for all cores")
    add("--plot", metavar="FILE", help="draw the picture before and after")
