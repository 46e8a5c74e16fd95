import re
from importlib.metadata import entry_points

import pytest

import pl_qnn as qnn
from pl_qnn.cli import main


def test_the_demo_learns_checks_draws_and_classifies(capsys):
    assert main(["demo"]) == 0
    text = capsys.readouterr().out
    assert float(re.search(r"unseen states: (\S+)", text)[1]) > 0.999
    assert float(re.search(r"at most (\S+)", text)[1]) < 1e-10
    assert "Perceptron" in text
    wine, digits = map(float, re.findall(r"accuracy on \d+ rows: (\S+)", text))
    assert wine >= 0.94
    assert digits >= 0.9
    low, high = map(float, re.search(r"interval from (\S+) to (\S+);", text).groups())
    assert 0.94 < low <= 0.96 <= high < 0.98


def test_a_bad_argument_gets_a_message_and_no_traceback(capsys):
    assert main(["demo", "--seed", "-1"]) == 2
    assert "--seed must be" in capsys.readouterr().err


def test_the_installed_command_tells_its_version(capsys):
    (command,) = entry_points(group="console_scripts", name="pl-qnn")
    with pytest.raises(SystemExit):
        command.load()(["--version"])
    assert capsys.readouterr().out == f"pl-qnn {qnn.__version__}\n"
