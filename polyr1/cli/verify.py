"""`polyr1 verify`. It loads no numerical library, as one that fails may itself exit with 1."""

import json
from argparse import Namespace

from polyr1.errors import InputError
from polyr1.exact import check


def verify(a: Namespace) -> int:
    """Print what a certificate proves, or else its fault, and return the exit code."""
    fault = ""
    try:
        check.check(c := check.parse(document := check.load(a.file)))
    except check.Malformed as error:
        raise InputError(f"{a.file}: {error}") from None
    except check.Invalid as error:
        fault = str(error)
    if a.json:
        leaves = 0 if fault else sum(node.split is None for node in c.regions)
        fields = {"valid": not fault, "claim": c.claim, "bound": str(c.bound)}
        fields |= {"statement": check.statement(c), "fault": fault}
        fields |= {"regions": leaves if "regions" in document else 1}
        print(json.dumps(fields | ({"kind": c.kind} if c.kind else {})))
    else:
        print(f"NOT proved: {fault}" if fault else f"proved: {check.statement(c)}")
    return 1 if fault else 0
