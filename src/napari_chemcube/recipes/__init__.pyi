from ._recipe import Recipe as Recipe
from ._study import Outcome as Outcome
from ._study import run_study as run_study
