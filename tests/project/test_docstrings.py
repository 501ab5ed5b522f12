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


CLASSES = [value for value in OBJECTS if inspect.isclass(value) and hasattr(value, "get_params")]


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_each_public_member_is_written_out_in_a_class_that_it_inherits_from(cls):
    """An editor can then go to its definition."""
    for owner in (x for x in cls.__mro__ if x.__module__.startswith("fidsurv")):
        for name, member in vars(owner).items():
            function = inspect.unwrap(member.fget if isinstance(member, property) else member)
            is_public = name == "__init__" or not name.startswith("_")
            if is_public and inspect.isfunction(function):
                assert function.__qualname__ == f"{owner.__name__}.{function.__name__}", name
                assert f"def {function.__name__}(" in inspect.getsource(function), name
                assert ') -> Any:\n        "' not in inspect.getsource(function), name
