"""Certificates as typeset mathematics."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import sympy

if TYPE_CHECKING:
    from polyr1.exact.certificate import Certificate, Region

SHOWN_LINES, SHOWN_TERMS, SHOWN_DIGITS, SHOWN_REGIONS = 8, 8, 10, 2
MAX_DISPLAY_LINES = 16
OPENING, NEW_LINE, CLOSING = "\\begin{aligned}\n&", " \\\\\n&", "\n\\end{aligned}"


def symbol_latex(name: str) -> str:
    r"""Typeset a plain name as SymPy does. Any other name is text, and can run no command.

    >>> symbol_latex("x1"), symbol_latex(r"\input{f}")
    ('x_{1}', '\\mathrm{\\backslash{}input\\{f\\}}')
    """
    if re.fullmatch(r"[A-Za-z]+(_?[0-9]+|_[A-Za-z]+)?", name):
        return str(sympy.latex(sympy.Symbol(name)))
    escapes = {"\\": r"\backslash{}", " ": r"\ ", **{c: "\\" + c for c in "{}_#%&$"}}
    plain = re.compile(r"[A-Za-z0-9.,()\[\]]")
    letters = (c if plain.match(c) else escapes.get(c, f"(U{ord(c):04X})") for c in name)
    return r"\mathrm{" + "".join(letters) + "}"


def certificate_latex(certificate: Certificate, remark: str, abridge: bool) -> str:
    """Return the statement and the identities, as the body of a displayed formula."""
    if certificate.fault:
        return rf"\text{{Not proved: {certificate.fault}.}}"
    c, names = certificate, {x: symbol_latex(x.name) for x in certificate.variables}

    def tex(expression: Any) -> str:
        return _tex(expression, names, abridge)

    def factor(expression: sympy.Expr) -> str:
        if expression.is_Symbol:
            return "{" + tex(expression) + "}"
        return "" if expression == 1 else rf"\left({tex(expression)}\right)"

    def cut(lines: list[str], total: int, what: str) -> list[str]:
        kept = lines[:SHOWN_LINES] if abridge else lines
        if total == len(kept):
            return kept
        return [*kept, rf"\quad\text{{and {total - len(kept)} more {what}}}"]

    def condition(g: Any) -> str:
        if g.is_Matrix:
            return rf"\quad {tex(g)} \succeq 0"
        return rf"\quad {tex(g.lhs)} {_RELATIONS[g.rel_op]} 0"

    def identity(region: Region) -> list[str]:
        count = min(region.square_count, SHOWN_LINES) if abridge else region.square_count
        terms = [
            ("" if w == 1 else tex(w)) + factor(p) + ("" if p == 1 else "^2") + factor(g) or "1"
            for w, p, g in map(region.square, range(count))
        ]
        terms += [factor(q) + factor(h) or "1" for q, h in region.multiples]
        terms = [rf"\quad {'{}+' if k else ''} {term}" for k, term in enumerate(terms or ["0"])]
        left = {"upper_bound": c.bound - _F, "infeasible": -c.bound}.get(c.claim, _F - c.bound)
        left, D = -sympy.S.One if region.is_empty else left, region.denominator
        side = tex(left) if D == 1 else factor(D) + factor(left)
        total = region.square_count + len(region.multiples)
        return [rf"\text{{because }} {side} =", *cut(terms, total, "terms")]

    conditions = [*map(condition, c.constraints)]
    if c.integers:
        conditions.insert(0, rf"\quad {', '.join(map(tex, c.integers))} \in \mathbf{{Z}}")
    lines = [_claim(c, tex) + (r"\text{ where}" if conditions else "")]
    lines += cut(conditions, len(conditions), "constraints")
    if c.enclosure and c.claim != "not_separable":
        lower, upper = map(tex, c.enclosure)
        is_met = c.enclosure[0] == c.enclosure[1]
        lines.append(f"f^* = {lower}" if is_met else rf"{lower} \le f^* \le {upper}")

    shown = c.regions[:SHOWN_REGIONS] if abridge else c.regions
    for k, region in enumerate(shown, 1):
        if region.conditions:
            verdict = "no point is feasible" if region.is_empty else "the claim holds"
            lines.append(rf"\text{{Case {k} of {len(c.regions)}: {verdict} where}}")
            lines += cut([*map(condition, region.conditions)], len(region.conditions), "conditions")
        lines += identity(region)
    if len(shown) < len(c.regions):
        lines.append(rf"\text{{and {len(c.regions) - len(shown)} more cases}}")
    if c.claim == "not_separable":
        lines.append(rf"\text{{Note on }} G \text{{: {remark}.}}")
    return _aligned(lines)


def biquadratic_latex(c: Any) -> str:
    """Return the outline of a checked proof that stores a Gram matrix in place of squares."""
    count, bound = len(c.observations.values), sympy.latex(sympy.Rational(c.bound))
    lines = [
        rf"f \ge {bound} \text{{ where }} \|a\| = \|b\| = 1 \text{{, for }} x = a \otimes b",
        r"\text{and } f = \sum w_s w_t (A_s x_t - A_t x_s)^2 \text{, over the pairs in a slice, "
        rf"of {count} observations,}}",
        rf"\text{{because }} f - {bound} \, \|x\|^2 = x^T (D + W C W^T) x \text{{, and }} "
        r"D + W C W^T \succeq 0."
        if c.direct
        else r"\text{because it is a sum of squares.}",
    ]
    return _aligned(lines)


def least_squares_latex(c: Any, proof: str) -> str:
    """Return the claim of a checked proof about the squared error, and what the proof is."""
    o, bound = c.observations, sympy.latex(sympy.Rational(c.bound))
    weight, shape = "" if set(o.weights) == {1} else "w_s ", r" \times ".join(map(str, o.shape))
    lines = [
        rf"\sum_s {weight}(A_s - X_s)^2 \ge {bound} \text{{ for every real }} {shape} "
        r"\text{ tensor } X \text{ of rank at most 1,}",
        rf"\text{{where }} s \text{{ runs over {len(o.values)} observations. Proof: {proof}.}}",
    ]
    if c.point is not None:
        value = sympy.latex(sympy.Rational(c.value))
        lines.append(rf"\text{{For one such }} X \text{{ the sum is at most }} {value}.")
    return _aligned(lines)


def displayed(aligned: str) -> str:
    """Return the lines as displays for a document. A page can break only between displays."""
    lines = aligned.removeprefix(OPENING).removesuffix(CLOSING).split(NEW_LINE)
    parts = (lines[k : k + MAX_DISPLAY_LINES] for k in range(0, len(lines), MAX_DISPLAY_LINES))
    return "".join(f"\\[\n{_aligned(part)}\n\\]\n" for part in parts)


def _aligned(lines: list[str]) -> str:
    return OPENING + NEW_LINE.join(lines) + CLOSING


_F = sympy.Dummy("f")
_RELATIONS = {">=": r"\ge", "==": "="}


def _claim(c: Certificate, tex: Any) -> str:
    if c.claim == "infeasible":
        return r"\text{There is no point}" if c.integers else r"\text{There is no real point}"
    if c.claim == "not_separable":
        form = r"f = (a \otimes b)^T W (a \otimes b) \ge 0"
        inner = r"\langle W, G\rangle < 0"
        return rf"G \text{{ is not separable over the reals: }} {inner} \text{{, but }} {form}"
    sign = r"\le" if c.claim == "upper_bound" else r"\ge"
    return rf"f = {tex(c.objective)} {sign} {tex(c.bound)}"


def _tex(expression: Any, names: dict[Any, str], abridge: bool) -> str:
    """Typeset an expression; abridged, long sums are cut and long numbers end in dots."""
    # Stand-ins keep SymPy's printer from reading any name, of an indexed symbol too.
    stand_ins = {x: sympy.Symbol(f"x{k:06}") for k, x in enumerate(names)}
    settings = {"symbol_names": {stand_ins[x]: name for x, name in names.items()} | {_F: "f"}}
    expression, rest = expression.xreplace(stand_ins), ""
    if abridge and expression.is_Add and len(expression.args) > SHOWN_TERMS:
        expression, rest = sympy.Add(*expression.as_ordered_terms()[:SHOWN_TERMS]), r" + \cdots"
    if not abridge:
        return str(sympy.latex(expression, **settings))
    long = (c for c in expression.atoms(sympy.Rational) if max(abs(c.p), c.q) > 10**SHOWN_DIGITS)
    expression = expression.xreplace({c: c.evalf(SHOWN_DIGITS) for c in long})
    return re.sub(r"[0-9]\.[0-9]+", r"\g<0>\\ldots", sympy.latex(expression, **settings)) + rest
