import shutil
import subprocess

import pytest
from sympy import Symbol, symbols

from polyr1 import Certificate, certify, complete, examples
from tests.exact.documents import X, Y, identity, poly, square
from tests.exact.test_conditions import RATIO, WITNESS


@pytest.fixture(scope="module")
def texts():
    (m, n), odd = symbols("m n", integer=True), Symbol("a_b%&c")
    proofs = certify(m + n, [m**2 + n**2 <= 3]), certify(odd**2 - odd)
    proofs += Certificate(RATIO | {"variables": ["α", "f"]}), Certificate(WITNESS)
    return [proof.to_latex() for proof in (*proofs, complete(examples.airline()).certify())]


def test_a_long_proof_can_break_across_pages(texts):
    displays = texts[0].split(r"\[")[1:]
    assert len(displays) > 1 and max(display.count("\n") for display in displays) < 25


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_certificates_compile_and_fit_their_pages(texts, tmp_path):
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "proofs.tex").write_text("\n".join([start, *texts, r"\end{document}"]))
    command = ["pdflatex", "-interaction=nonstopmode", "proofs.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and r"Overfull \vbox" not in run.stdout


@pytest.mark.parametrize(
    ("names", "claim"),
    [
        (["x1", "x_1"], r"f = \mathrm{x1}^{2} + \mathrm{x\_1}^{2}"),
        (["x1", "x2"], "f = x_{1}^{2} + x_{2}^{2}"),
        (["f", "f0"], "f_{1} = f^{2} + f_{0}^{2}"),
    ],
)
def test_no_two_things_share_a_name(names, claim):
    document = identity(poly(xx=1, yy=1), 0, square(X), square(Y), variables=names)
    assert claim in Certificate(document).to_latex()


def test_every_part_of_the_proof_is_shown():
    text = Certificate(RATIO | {"point": ["0", "7"], "value": "2"}).to_latex()
    _, divisor = text.split(r"The divisor is positive: } x^{2} + 1 \ge 1")
    assert r"\text{because } x^{2} =" in divisor and "{x}^2" in divisor and "y = 7" in divisor
    assert r"G = \left[\begin{matrix}- \frac{1}{2}" in Certificate(WITNESS).to_latex()
