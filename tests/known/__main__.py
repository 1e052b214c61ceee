"""Print one problem and its answer."""

import argparse

from tests.known import SERIES

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.known", description=__doc__)
    parser.add_argument("series", nargs="?", choices=SERIES, default="claims")
    parser.add_argument("number", type=int)
    parser.add_argument("--solve", action="store_true", help="also show and grade polyr1's result")
    parser.add_argument("--time-limit", type=float, default=3, help="in seconds (3)")
    arguments = parser.parse_args()
    series = SERIES[arguments.series]
    known = series.problem(arguments.number)
    print(f"{arguments.series} {arguments.number}, {series.family_of(arguments.number)}\n{known}")
    if arguments.solve:
        result = series.solve(known, arguments.time_limit)
        print("", *(result if isinstance(result, list) else [result]), sep="\n")
        print(f"\n{series.grade(known, result)}")
