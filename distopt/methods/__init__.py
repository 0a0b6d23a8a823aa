"""The maths: each method's slot at the nodes, and its checks at the coordinator. No I/O."""

from typing import NamedTuple

from distopt.methods.admm import Admm
from distopt.methods.admm_control import AdmmControl, AdmmMemory
from distopt.methods.base import Method
from distopt.methods.control import Control
from distopt.methods.dpp import Dpp
from distopt.methods.dpp_control import DppControl, DppMemory
from distopt.methods.memory import Memory


class Parts(NamedTuple):
    at_nodes: type[Method]
    control: type[Control]
    memory: type[Memory]


METHODS = {
    "admm": Parts(Admm, AdmmControl, AdmmMemory),
    "dpp": Parts(Dpp, DppControl, DppMemory),
}
