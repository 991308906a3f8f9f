from . import paper as paper
from .attendance.empirical import empirical_attendance as empirical_attendance
from .attendance.journey import Journey as Journey
from .attendance.line import line_attendance as line_attendance
from .counts import read_counts as read_counts
from .diagnostics.checks import check as check
from .diagnostics.compare import compare as compare
from .errors import BayesmobWarning as BayesmobWarning
from .errors import InputError as InputError
from .inference.bayes import build_model as build_model
from .inference.bayes import fit_bayes as fit_bayes
from .inference.mle import fit_mle as fit_mle
from .study.examples import guiding_example as guiding_example

__version__: str
