"""Polynomial problems and problems on measures, in the JSON format of the POEMA database."""

import json
import math
import re
import warnings
from collections import Counter, defaultdict
from difflib import get_close_matches
from fractions import Fraction
from functools import cache
from typing import Any

import sympy

from polyr1.algebra.polynomial import MAX_DEGREE, Polynomial, to_number
from polyr1.errors import InputError, LimitError, Polyr1Error
from polyr1.formats.expressions import exact_decimal
from polyr1.formats.text import decode
from polyr1.sos.measures import Measure
from polyr1.support.display import shortened
from polyr1.support.files import PathLike, naming, read_bytes

MAX_BYTES = 20_000_000
MAX_VARIABLES = 100_000
MAX_MEASURES = 10_000
HOMOGENEOUS = (
    "no constraint has a constant term, so measures that are zero meet them all; if the last "
    'measure stands for the constant, lower "nms" by 1'
)
MALFORMED = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError
SETS = {">=0": (0, math.inf), "<=0": (-math.inf, 0), "=0": (0, 0), "==0": (0, 0)}
REAL_TYPE = r"(big|u)?(int|integer|float|double|rational|real|number|any|bool)(8|16|32|64|128)?"
CONTINUOUS = "real", "continuous", "cont", "float", "float64", "double", "r"
BINARY = "bin", "binary", "bool", "boolean"
INTEGER = "int", "integer", "int32", "int64"

FIELDS = "type", "nvar", "variables", "vartypes", "coeftype", "objective", "constraints"
MEASURE_COUNTS = "nms", "npms", "nseq"  # three names for the number of measures
# Fields that only describe a constraint or a polynomial. The problem itself may have any others.
NOTES = {"name", "doc", "comment", "description", "label", "id"}
COUNTS = {"nvar", "nterm", "nterms", "degree", "deg"}
# What other formats call the parts of a problem. To skip one would be to solve another problem.
FOREIGN = re.compile(
    r"(var(iable)?|lower|upper)?bounds|[lu]b|lower|upper|domains?|integers?|integrality|binar(y|ies)"
    r"|(obj(ective)?)?sense|m(in|ax)imi[sz]e|subjectto|(in)?equalit(y|ies)|modulus|characteristic"
    r"|var(iable)?s?types?|supports?|basis|set|polynomials?|moments|terms|rhs|direction|complex"
    r"|(obj(ective)?)?(constant|offset)|n?(um(ber)?(of)?)?(measures?|sequences?|p?ms|seqs?)|nu"
)


def read_poema(path: PathLike) -> tuple[sympy.Expr, list[Any], str]:
    """Return the objective, the constraints, and "min" or "max". Decimals are read exactly.

    Those of a "polynomial" file are for `minimize`, and those of a "moment" file for
    `solve_moments`.
    """
    data = read_bytes(path, MAX_BYTES)
    with naming(path):
        try:
            text = decode(data)
            return _problem(json.loads(text, parse_float=exact_decimal, object_pairs_hook=_object))
        except Polyr1Error:
            raise
        except MALFORMED as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else shortened(error)
            raise InputError(f"it is not a POEMA problem: {cause}") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object. Of a repeated field, `json` would keep only the last."""
    if len(record := dict(pairs)) < len(pairs):
        field = Counter(field for field, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the field {_quoted(field)} is given twice; keep one, or join them")
    return record


def _problem(record: dict[str, Any]) -> tuple[sympy.Expr, list[Any], str]:
    if not isinstance(record, dict):
        raise InputError('it must be one JSON object, with "type": "polynomial"')
    if record["type"] not in ("polynomial", "moment"):
        kind = shortened(repr(record["type"]))
        raise InputError(f'its type is {kind}; only "polynomial" and "moment" are read')
    _check_problem_fields(record)
    if (count := _whole(record["nvar"])) > MAX_VARIABLES:
        raise LimitError(f"it is past the limit of {MAX_VARIABLES:,} variables")
    names = record.get("variables") or [f"x{i + 1}" for i in range(count)]
    if (
        not isinstance(names, list)
        or not all(isinstance(name, str) and name for name in names)
        or not len(set(names)) == len(names) == count
    ):
        raise InputError(f"it needs a list of {count} distinct names of variables")
    kinds = _kinds(record.get("vartypes"), names)
    symbols = [
        sympy.Symbol(name, integer=True) if kind in INTEGER else sympy.Symbol(name)
        for name, kind in zip(names, kinds)
    ]
    if record["type"] == "moment":
        if set(kinds) - set(CONTINUOUS):
            raise InputError('the variables of a "moment" problem must be real')
        return _moment_problem(record, symbols)

    def expression(part: dict[str, Any]) -> sympy.Expr:
        terms = _terms(part, "polynomial", names)
        return Polynomial(_term(term, count) for term in terms).to_sympy(symbols)

    constraints = []
    for part in _list(record.get("constraints") or [], "constraints"):
        constraints += _relations(expression(part), part["set"])
    binary = [x for x, kind in zip(symbols, kinds) if kind in BINARY]
    constraints += [sympy.Eq(x**2, x, evaluate=False) for x in binary]
    if not (objective := record.get("objective")):
        return sympy.S.Zero, constraints, "min"
    if objective["set"] not in ("inf", "sup"):
        raise InputError('the objective\'s set must be "inf" or "sup"')
    return expression(objective), constraints, "min" if objective["set"] == "inf" else "max"


def _moment_problem(
    record: dict[str, Any], symbols: list[sympy.Symbol]
) -> tuple[sympy.Expr, list[Any], str]:
    """Read a problem on `nms` measures.

    A "set" that ends in * constrains a sum of integrals. Any other confines a measure's support.
    The objective may stand among the constraints.
    """
    parts = [
        *_list(record.get("constraints") or [], "constraints"),
        *filter(None, [record.get("objective")]),
    ]
    count = _measure_count(record, parts)
    supports: dict[int, list[Any]] = defaultdict(list)
    objectives, sums = [], []
    for part in parts:
        where = part["set"].replace(" ", "") if isinstance(part["set"], str) else ""
        polynomials = _by_measure(part, symbols, count)
        if where in ("inf", "sup"):
            objectives.append((polynomials, "min" if where == "inf" else "max"))
        elif where.endswith("*"):
            sums.append((polynomials, where[:-1]))
        elif len(polynomials) > 1 or 0 in polynomials:
            raise InputError("a constraint without * must be on one measure alone, as its support")
        else:
            for k, g in polynomials.items():
                supports[k] += _relations(g, part["set"])
    if len(objectives) > 1:
        raise InputError('it has more than one "inf" or "sup"')
    measure = cache(lambda k: Measure(symbols, supports[k], f"mu{k}"))

    def integral(polynomials: dict[int, sympy.Expr]) -> sympy.Expr:
        return sympy.Add(*(measure(k)(p) if k else p for k, p in sorted(polynomials.items())))

    if sums and not any(0 in polynomials or "[" in where for polynomials, where in sums):
        warnings.warn(HOMOGENEOUS, stacklevel=4)
    objective, sense = objectives[0] if objectives else ({}, "min")
    f = integral(objective)
    return f, [g for p, where in sums for g in _relations(integral(p), where)], sense


def _measure_count(record: dict[str, Any], parts: list[dict[str, Any]]) -> int:
    """Return the number of measures, which the problem or any of its parts may state."""
    holders = [record, *parts, *(part["moments"] for part in parts)]
    given = {_whole(each[key]): key for each in holders for key in MEASURE_COUNTS if key in each}
    if len(given) > 1:
        counts = " and ".join(f'"{key}" is {_quoted(n)}' for n, key in [*given.items()][:2])
        raise InputError(f"{counts}, but both count the measures; make them agree")
    if (count := next(iter(given), 1)) > MAX_MEASURES:
        raise LimitError(f"it is past the limit of {MAX_MEASURES:,} measures")
    return count


def _by_measure(
    part: dict[str, Any], symbols: list[sympy.Symbol], count: int
) -> dict[int, sympy.Expr]:
    """Read terms [c, measure, exponents, variables]. Measure 0, or `count` + 1, is the constant."""
    terms = defaultdict(list)
    for term in _terms(part, "moments", [x.name for x in symbols]):
        if not isinstance(term, list) or len(term) < 2 or (k := _whole(term[1])) > count + 1:
            raise InputError(f"a term must be [c, measure, ...], with a measure from 1 to {count}")
        word, c = _term([term[0], *term[2:]], len(symbols))
        if word and not 1 <= k <= count:
            raise InputError(f'a term has variables, but its measure {k} is not among the "nms"')
        terms[k % (count + 1)].append((word, c))
    return {k: p.to_sympy(symbols) for k, listed in terms.items() if (p := Polynomial(listed))}


def _relations(g: sympy.Expr, where: Any) -> list[sympy.Rel]:
    low, high = _interval(where)
    ends = [(sympy.Eq, low)] if low == high else [(sympy.Ge, low), (sympy.Le, high)]
    return [kind(g, to_number(end), evaluate=False) for kind, end in ends if abs(end) != math.inf]


def _check_problem_fields(record: dict[str, Any]) -> None:
    """Allow unknown fields such as "author", but refuse any that seems a part of the problem."""
    _require_real_coefficients(record)
    for field, value in record.items():
        if field in FIELDS or value in (None, [], {}, ""):
            continue
        if field in MEASURE_COUNTS:
            if record["type"] != "moment" and value != 1:
                raise InputError(f'"{field}" counts measures, so its "type" must be "moment"')
            continue
        word = re.sub(r"[\W_]", "", field.lower())
        parts = value if isinstance(value, list) else [value]
        meant = get_close_matches(word, FIELDS, 1, 0.85)
        is_count = word.startswith("n") and isinstance(value, int)
        if (
            (meant and not is_count)
            or FOREIGN.fullmatch(word)
            or any(isinstance(part, dict) and "set" in part for part in parts)
        ):
            remedy = f'name it "{meant[0]}"' if meant else 'use "objective" and "constraints"'
            raise InputError(f"the field {_quoted(field)} is not read; {remedy}, or remove it")


def _terms(part: dict[str, Any], key: str, names: list[str]) -> list[Any]:
    """Return the terms of an objective or a constraint, if no other field alters their meaning."""
    polynomial = part[key]
    allowed = NOTES | COUNTS | {"coeftype", *(MEASURE_COUNTS if key == "moments" else ())}
    for record, known in (part, {"set", key}), (polynomial, {"terms"}):
        _require_real_coefficients(record)
        for field in sorted(record.keys() - known - allowed):
            if field != "variables" or record[field] != names:
                raise InputError(
                    f"the field {_quoted(field)} of an objective or a constraint is not read; "
                    'say it with "set" and "terms", or remove it'
                )
    return _list(polynomial["terms"], "terms")


def _require_real_coefficients(record: dict[str, Any]) -> None:
    """Refuse a "coeftype" such as 7 or "Complex{Float64}". "Rational{Int64}" is fine."""
    if (kind := record.get("coeftype")) is None:
        return
    words = re.findall(r"\w+", kind.lower()) if isinstance(kind, str) else [""]
    if not all(re.fullmatch(REAL_TYPE, word) for word in words):
        raise InputError(
            f'its "coeftype" is {_quoted(kind)}; only real coefficients are read, such as '
            '"Int64", "Float64" or "Rational{Int64}", and not modular or complex ones'
        )


def _kinds(kinds: Any, names: list[str]) -> list[str]:
    """Read "vartypes": a type for each variable, or one for all."""
    kinds = "real" if kinds is None or kinds == [] else kinds
    kinds = [kinds] * len(names) if isinstance(kinds, str) else _list(kinds, "vartypes")
    for name, kind in zip(names, kinds):
        if str(kind).lower() not in CONTINUOUS + BINARY + INTEGER:
            raise InputError(
                f'"vartypes" makes {shortened(name)} {_quoted(kind)}, but only "Real", "Int" and '
                '"Bin" are read'
            )
    if len(kinds) != len(names):
        raise InputError(f'"vartypes" needs a type for each of the {len(names)} variables')
    return [kind.lower() for kind in kinds]


def _list(value: Any, field: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f'"{field}" must be a list, in square brackets')
    return value


def _quoted(value: Any) -> str:
    return shortened(json.dumps(value, default=float), 40)


def _term(term: list[Any], count: int) -> tuple[tuple[int, ...], Fraction]:
    """Read [c], [c, exponents] or [c, exponents, variables]."""
    if not isinstance(term, list) or not 1 <= len(term) <= 3:
        raise InputError("a term must be [c], [c, exponents] or [c, exponents, variables]")
    exponents = [*map(_whole, term[1])] if len(term) > 1 else []
    variables = [*map(_whole, term[2])] if len(term) > 2 else range(1, len(exponents) + 1)
    if len(variables) != len(exponents) or not all(1 <= i <= count for i in variables):
        raise InputError(f"a term needs an exponent for each variable, numbered from 1 to {count}")
    if sum(exponents) > MAX_DEGREE:
        raise LimitError(f"a term's degree is past the limit of {MAX_DEGREE}")
    word = sorted(i - 1 for i, k in zip(variables, exponents) for _ in range(k))
    if abs(coefficient := _number(term[0])) == math.inf:
        raise InputError("a coefficient is infinite")
    return tuple(word), Fraction(coefficient)


def _whole(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | Fraction) or value < 0 or value % 1:
        raise InputError(f"{_quoted(value)} is not a whole number from 0")
    return int(value)


def _number(value: Any) -> Any:
    """Read a number, a fraction as {"num", "den"} or "1//3", or an infinity."""
    if isinstance(value, dict):
        if value.keys() != {"num", "den"}:
            raise InputError(f'{_quoted(value)} is not a real number, nor has it "num" and "den"')
        return Fraction(_number(value["num"]), _number(value["den"]))
    if isinstance(value, str):
        try:
            if "inf" in value.lower():
                return float(value)
            top, *bottom = map(exact_decimal, re.split("//?", value.strip(), maxsplit=1))
            return top / bottom[0] if bottom else top
        except LimitError:
            raise
        except (ValueError, ZeroDivisionError):
            raise InputError(f"{_quoted(value)} is not a number") from None
    if isinstance(value, bool) or not isinstance(value, int | float | Fraction) or value != value:
        raise InputError(f"{shortened(repr(value), 20)} is not a number")
    return value


def _interval(given: Any) -> tuple[Any, Any]:
    if isinstance(given, str):
        if (text := given.replace(" ", "")) in SETS:
            return SETS[text]
        given = text[1:-1].split(",") if text[:1] + text[-1:] == "[]" else []
    if not isinstance(given, list) or len(given) != 2:
        raise InputError('a constraint\'s set must be ">=0", "<=0", "=0" or an interval [a, b]')
    low, high = map(_number, given)
    if low == math.inf or high == -math.inf:
        raise InputError("an interval runs from its lower end to its upper")
    return low, high
