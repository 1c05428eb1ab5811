import pytest
from reference_values import recomputed
from support import REFERENCE


def leaves(tree, path=()):
    if isinstance(tree, (dict, list)):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from leaves(branch, (*path, key))
    else:
        yield path, tree


@pytest.mark.slow
def test_the_reference_values_are_what_their_generator_gives():
    made = dict(leaves(recomputed()))
    for path, value in leaves(REFERENCE):
        is_optimum = path[-1] in ("age", "stay_minimal")
        assert made[path] == pytest.approx(value, abs=1e-6 if is_optimum else 1e-9), path
