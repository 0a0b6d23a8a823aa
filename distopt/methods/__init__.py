"""The maths: each method's slot and checks at the nodes, and its decisions at node 1. No I/O."""

from distopt.methods.admm import ADMM
from distopt.methods.declaration import Succession
from distopt.methods.dpp import DPP
from distopt.methods.ipm import IPM

METHODS = {method.name: method for method in (DPP, ADMM, IPM)}

# "auto" takes the first of these that has every option given, and can take the model.
AUTO = (ADMM, DPP)
# An easy problem is done by then, in fewer rounds than ipm needs. A hard one may never be.
SUCCESSION = Succession(ADMM, IPM, slots=100)
