"""Problems whose answers are known by construction, and graders of what is claimed about them.

`series.py` lists the numbered series, and `python -m tests.known stated 17` prints one problem.
No grader uses anything of polyr1 but the public fields of its results.

| Series | Its files |
|---|---|
| claims | `families.py` plants an answer, `generator.py` disguises it, and `grader.py` judges |
| programs | `programs.py`: programs with unknowns, and problems on measures |
| stated | `stated_families.py`: integers, strictness, poles, awkward numbers; `stated.py` judges |
| maps | `maps.py`: positive maps |
| atoms | `atoms.py`: measures on awkward supports |
| strict | `strict_programs.py`: programs with strict statements |
| tightness | `relaxations.py`: relaxations whose value and minimum are known |
| twins | `twins.py`: two statements of one problem, whose answer is not known |
"""

from tests.known.examiner import Examination, examine, solve
from tests.known.families import FAMILIES
from tests.known.generator import family_of, problem
from tests.known.grader import Grade, grade
from tests.known.known import Known
from tests.known.series import SERIES

__all__ = ["FAMILIES", "SERIES", "Examination", "Grade", "Known", "examine", "family_of", "grade"]
__all__ += ["problem", "solve"]
