"""Every public object is documented, with an example that runs."""

import doctest
import inspect

import pytest

import fidsurv


def public_objects():
    found = {}
    for module in (fidsurv, fidsurv.statistics, fidsurv.simulation):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or inspect.isclass(value):
                found[value] = name
            for owner in value.__mro__ if inspect.isclass(value) else ():
                for member_name, member in vars(owner).items():
                    ours = inspect.isfunction(member) and member.__module__.startswith("fidsurv")
                    if ours and not member_name.startswith("_"):
                        found.setdefault(member, f"{name}.{member_name}")
    return found | {fidsurv.exceptions: "exceptions"}


OBJECTS = public_objects()


@pytest.mark.parametrize("value", OBJECTS, ids=OBJECTS.values())
def test_example_runs(value):
    names = vars(fidsurv) | vars(fidsurv.simulation)
    test = doctest.DocTestParser().get_doctest(value.__doc__, names, OBJECTS[value], None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    result = runner.run(test)
    assert result.attempted > 0
    assert result.failed == 0
