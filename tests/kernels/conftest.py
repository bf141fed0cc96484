import pytest

from dqeig.kernels import level

COMPILED = level.available()[1:]


@pytest.fixture(params=COMPILED, scope="module")
def each_level(request):
    """Run the compiled wrappers on each instruction level that this machine has."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(level, "native", level.load(request.param))
        yield request.param
