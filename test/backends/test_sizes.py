"""A sample of the sizes and compilers that `python -m benchmarks.sizes` runs."""

import shutil

import pytest

from benchmarks.sizes import failure, targets

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("size", [9, 13])
def test_sizes_at_which_gcc_12_misaligns_a_plain_array_on_the_stack(size):
    assert failure("cc", targets()[-1], size, [1, 2]) == ""


@pytest.mark.parametrize("target", targets())
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_each_compiler_and_vector_width(compiler, target):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    assert failure(compiler, target, 5, [2]) == ""
