import subprocess
import sys

SCRIPT = """
import sys, distopt

def loaded():
    return sorted({"cvxpy", "ray", "scipy"} & set(sys.modules))

distopt.Controller(1, [0]).choose([[1, 2]])
distopt.theorem.objective_bound(B=1, V=1)
print(loaded())
distopt.linprog([1], bounds=(0, 1))
print(loaded())
"""


def test_neither_cvxpy_nor_ray_is_loaded():
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert output.splitlines() == ["[]", "['scipy']"]
