import doctest
import re
import subprocess
import sys
from pathlib import Path

import streamcover

PAGE = Path(__file__).parents[2] / "docs/guides/library.md"


def test_the_examples_in_the_manual_run():
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", PAGE.read_text(), re.DOTALL))
    test = doctest.DocTestParser().get_doctest(examples, {}, PAGE.name, str(PAGE), 0)
    results = doctest.DocTestRunner().run(test)
    assert results.attempted > 10
    assert results.failed == 0


def test_every_public_name_exists_and_is_in_the_manual():
    for name in streamcover.__all__:
        assert getattr(streamcover, name).__name__ == name
        assert f"`{name}" in PAGE.read_text()
    assert not hasattr(streamcover, "Core")


def test_the_library_loads_late_and_needs_little():
    script = """
import sys, streamcover
print(sorted({"pydantic", "streamcover.engine"} & sys.modules.keys()))
streamcover.solve([(1, 2)])
print(sorted({"aiokafka", "aiohttp", "click", "networkx", "numpy", "rich"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n[]\n"
