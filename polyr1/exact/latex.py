"""Certificates as typeset mathematics."""

from __future__ import annotations

import re
from collections import Counter
from typing import TYPE_CHECKING, Any

import sympy

from polyr1.exact import check
from polyr1.support.display import bound_text, counted
from polyr1.support.symbolic import verbatim_latex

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
    return verbatim_latex(name)


def distinct_names(names: list[str]) -> list[str]:
    r"""Typeset names. Those that would look alike are given letter by letter.

    >>> distinct_names(["x1", "x_1", "x2"])
    ['\\mathrm{x1}', '\\mathrm{x\\_1}', 'x_{2}']
    """
    uses = Counter(typeset := [*map(symbol_latex, names)])
    return [tex if uses[tex] == 1 else verbatim_latex(name) for name, tex in zip(names, typeset)]


def certificate_latex(c: Certificate, parsed: Any, positive: Any, abridge: bool) -> str:
    """Return the statement and the identities, as the body of a displayed formula.

    For a ratio, `positive` is its divisor, a bound on that, and the regions that prove the bound.
    """
    if c.fault:
        return rf"\text{{Not proved: {c.fault}.}}"
    names = dict(zip(c.variables, distinct_names(parsed.names)))
    letters, taken = ["f", *(f"f_{{{k}}}" for k in range(len(names)))], set(names.values())
    names[_F] = f = next(letter for letter in letters if letter not in taken)

    def tex(expression: Any) -> str:
        return _tex(expression, names, abridge)

    def outward(bound: sympy.Rational, sense: str) -> str:
        if not (abridge and _is_long(bound)):
            return tex(bound)
        digits, _, power = bound_text(bound, sense, SHOWN_DIGITS).partition("e")
        return digits + (rf" \cdot 10^{{{int(power)}}}" if power else "")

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

    def identity(region: Region, left: sympy.Expr) -> list[str]:
        count = min(region.square_count, SHOWN_LINES) if abridge else region.square_count
        terms = [
            ("" if w == 1 else tex(w)) + factor(p) + ("" if p == 1 else "^2") + factor(g) or "1"
            for w, p, g in map(region.square, range(count))
        ]
        terms += [factor(q) + factor(h) or "1" for q, h in region.multiples]
        terms = [rf"\quad {'{}+' if k else ''} {term}" for k, term in enumerate(terms or ["0"])]
        left, D = -sympy.S.One if region.is_empty else left, region.denominator
        side = tex(left) if D == 1 else factor(D) + factor(left)
        total = region.square_count + len(region.multiples)
        return [rf"\text{{because }} {side} =", *cut(terms, total, "terms")]

    def proof(regions: list[Region], left: sympy.Expr) -> list[str]:
        lines, shown = [], regions[:SHOWN_REGIONS] if abridge else regions
        for k, region in enumerate(shown, 1):
            if added := region.conditions:
                verdict = "no point is feasible" if region.is_empty else "the claim holds"
                lines.append(rf"\text{{Case {k} of {len(regions)}: {verdict} where}}")
                lines += cut([*map(condition, added)], len(added), "conditions")
            lines += identity(region, left)
        if len(shown) < len(regions):
            lines.append(rf"\text{{and {len(regions) - len(shown)} more cases}}")
        return lines

    conditions = [*map(condition, c.constraints)]
    if c.integers:
        conditions.insert(0, rf"\quad {', '.join(map(tex, c.integers))} \in \mathbf{{Z}}")
    bound = outward(c.bound, "max" if c.claim == "upper_bound" else "min")
    lines = [_claim(c, f, tex, bound) + (r"\text{ where}" if conditions else "")]
    lines += cut(conditions, len(conditions), "constraints")
    left = {"upper_bound": c.bound - _F, "infeasible": -c.bound}.get(c.claim, _F - c.bound)
    lines += proof(c.regions, left)
    if positive:
        divisor, least, regions = positive
        bound = outward(least, "min")
        lines.append(rf"\text{{The divisor is positive: }} {tex(divisor)} \ge {bound}")
        lines += proof(regions, divisor - least)
    if c.claim == "not_separable":
        if not abridge:
            state = {"G": parsed.state.matrix, "W": parsed.state.witness}
            lines += [f"{letter} = {tex(sympy.Matrix(rows))}" for letter, rows in state.items()]
        lines.append(rf"\text{{Note on }} G \text{{: {check.remark(parsed)}.}}")
    elif c.enclosure and c.point is not None:
        lower, upper = map(outward, c.enclosure, ("min", "max"))
        ends = f"{f}^* = {lower}" if lower == upper else rf"{lower} \le {f}^* \le {upper}"
        point = [rf"\quad {tex(x)} = {tex(a)}" for x, a in c.point.items()]
        lines += [ends + r"\text{, by the feasible point}", *cut(point, len(point), "coordinates")]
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


def verdict_in_words(c: Any) -> str:
    """Say how a checked verdict on a relaxation is proved."""
    if not (r := c.relaxation):
        return "it is negative at a rational point"
    if r.rule == "zeros":
        is_exact = all(i < len(c.names) for p in (r.gamma, *r.zeros[0].point) for w in p for i in w)
        where = "a rational point" if is_exact else "a point that Brouwer's theorem encloses"
        return f"an identity of {counted(len(r.identity.squares), 'square')}, which is 0 at {where}"
    if r.rule == "moments":
        return f"rational moments with a value of at most {bound_text(r.value, 'max', 12)}"
    if r.rule == "isolation":
        return f"a Gram matrix whose second eigenvalue is at least {bound_text(r.margin, 'min', 3)}"
    return {
        "functional": "a linear functional is nonnegative on squares, and negative on f",
        "exact_fit": "f is a sum of squares, and 0 at a rational pair",
        "theorem": "by Hilbert or Calderon, f less its minimum is a sum of squares",
    }[r.rule]


def verdict_latex(c: Certificate, parsed: Any, bound: str | None, abridge: bool) -> str:
    """Return a checked verdict and the outline of its proof, and then the bound's own lines."""
    if bound is None:
        f = _tex(c.objective, dict(zip(c.variables, distinct_names(parsed.names))), abridge)
        where = " on the set of this certificate" if c.constraints else ""
        lines = [rf"{f} \text{{ is not a sum of squares{where}.}}"]
    else:
        relation = "p^* = f^*" if c.claim == "tight" else "p^* < f^*"
        lines = [rf"{relation} \text{{ for {check.relaxation_name(parsed)}.}}"]
    lines.append(rf"\text{{Proof: {verdict_in_words(parsed)}.}}")
    return _aligned(lines + ([bound.removeprefix(OPENING).removesuffix(CLOSING)] if bound else []))


def state_latex(c: Certificate, parsed: Any, abridge: bool) -> str:
    """Return a checked verdict on separability, with its atoms or its witness."""
    field = r"\mathbf{R}" if parsed.field == "real" else r"\mathbf{C}"
    lines = [rf"G \text{{ is {c.claim.replace('_', ' ')} over }} {field} \text{{, because}}"]
    if c.witness is not None:
        lines.append(
            r"\langle W, G\rangle < 0 \le (a \otimes b)^* W (a \otimes b) \text{ for all } a, b"
        )
        return _aligned(
            lines + ([] if abridge else [f"W = {_tex(sympy.Matrix(c.witness), {}, False)}"])
        )
    lines.append(r"G = \sum w \, (a a^*) \otimes (b b^*) \text{ for}")
    for atom in (atoms := c.atoms)[: SHOWN_LINES if abridge else None]:
        w, a, b = (_tex(part.T if part.is_Matrix else part, {}, abridge) for part in atom)
        lines.append(rf"\quad w = {w}, \quad a^T = {a}, \quad b^T = {b}")
    if abridge and len(atoms) > SHOWN_LINES:
        lines.append(rf"\quad\text{{and {len(atoms) - SHOWN_LINES} more atoms}}")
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


def _claim(c: Certificate, f: str, tex: Any, bound: str) -> str:
    if c.claim == "infeasible":
        return r"\text{There is no point}" if c.integers else r"\text{There is no real point}"
    if c.claim == "not_separable":
        form = rf"{f} = (a \otimes b)^T W (a \otimes b) \ge 0"
        inner = r"\langle W, G\rangle < 0"
        return rf"G \text{{ is not separable over the reals: }} {inner} \text{{, but }} {form}"
    sign = r"\le" if c.claim == "upper_bound" else r"\ge"
    return rf"{f} = {tex(c.objective)} {sign} {bound}"


def _is_long(number: sympy.Rational) -> bool:
    return bool(max(abs(number.p), number.q) > 10**SHOWN_DIGITS)


def _tex(expression: Any, names: dict[Any, str], abridge: bool) -> str:
    """Typeset an expression; abridged, long sums are cut and long numbers end in dots."""
    # Stand-ins keep SymPy's printer from reading any name, of an indexed symbol too.
    stand_ins = {x: sympy.Symbol(f"x{k:06}") for k, x in enumerate(names)}
    settings = {"symbol_names": {stand_ins[x]: name for x, name in names.items()}}
    expression, rest = expression.xreplace(stand_ins), ""
    if abridge and isinstance(expression, sympy.Add) and len(expression.args) > SHOWN_TERMS:
        expression, rest = sympy.Add(*expression.as_ordered_terms()[:SHOWN_TERMS]), r" + \cdots"
    if not abridge:
        return str(sympy.latex(expression, **settings))
    long = filter(_is_long, expression.atoms(sympy.Rational))
    expression = expression.xreplace({c: c.evalf(SHOWN_DIGITS) for c in long})
    return re.sub(r"[0-9]\.[0-9]+", r"\g<0>\\ldots", sympy.latex(expression, **settings)) + rest
