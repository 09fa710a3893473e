"""Where machine code is kept, and when it is used. A tiny package stands in for the simulator."""

import importlib
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from dcmg_gym.compiler import cache, entry_point, folders

ENTRY = """
from dcmg_gym.compiler import entry_point
from toy_reward import reward

@entry_point
def step_with_a_name_that_is_much_longer_than_any_real_one(x):
    return reward(x)

step = step_with_a_name_that_is_much_longer_than_any_real_one
"""
REWARD = "from dcmg_gym.compiler import compiled\n\n@compiled\ndef reward(x):\n    return {} * x\n"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return tmp_path / "home"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Install a version, import it afresh and step it. Gives the result, and what stderr was told."""

    def run(price=2, site="site"):
        (folder := tmp_path / site).mkdir(parents=True, exist_ok=True)
        for name, source in (("toy_step", ENTRY), ("toy_reward", REWARD.format(price))):
            (folder / f"{name}.py").write_text(source)
            os.utime(folder / f"{name}.py", (0, 0))  # As in a container image.
        monkeypatch.syspath_prepend(folder)
        cache._announce.cache_clear()
        try:
            step = importlib.import_module("toy_step").step
            result, said = step(1.0), capsys.readouterr().err
        finally:
            del sys.modules["toy_step"], sys.modules["toy_reward"]
        assert bool(said) == bool(step.stats.cache_misses)
        return result, said

    return run


def entries(folder):
    return sorted(folder.rglob("*.jit"))


def test_it_says_that_it_compiles_and_a_copy_elsewhere_does_not_compile(run, home):
    result, said = run()
    assert result == 2
    assert "compiling" in said
    assert "20 s" in said
    assert str(entries(home)[0].parent) in said
    assert run(site="wheel") == (2, "")


def test_it_says_so_once_a_process(capsys):
    cache._announce.cache_clear()
    for function in (lambda x: x + 1, lambda x: x + 2):
        entry_point(function)(1)
    assert capsys.readouterr().err.count("compiling") == 1


def test_an_upgrade_runs_the_new_reward_and_evicts_no_other_install(run):
    assert [run(price)[0] for price in (2, 3)] == [2, 3]
    assert [run(price) for price in (2, 3)] == [(2, ""), (3, "")]


def test_nothing_is_written_into_the_install(run, tmp_path):
    """So it may be read-only, and pip leaves no folder behind that would shadow an editable install."""
    run()
    assert {path.name for path in (tmp_path / "site").iterdir()} == {"toy_step.py", "toy_reward.py"}


def test_paths_stay_short_however_deep_the_install(run, home):
    run(site="deep/" * 40)
    assert len(str(entries(home)[0].relative_to(home))) < 80  # Windows allows 259 in all.


def test_numba_cache_dir_is_honoured(run, home, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    run()
    assert len(entries(tmp_path / "chosen")) == 1
    assert not home.exists()


def test_without_a_writable_home_a_private_temporary_folder_serves(run, home, tmp_path):
    home.write_text("Not even root can make a folder in a file.")
    assert run()[0] == 2
    assert run() == (2, "")
    assert entries(tmp_path / "tmp")[0].parent.stat().st_mode & 0o777 == 0o700


def test_with_nowhere_to_write_it_runs_and_names_the_mend(run, home, monkeypatch):
    home.touch()
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    result, said = run()
    assert result == 2
    assert "set NUMBA_CACHE_DIR" in said


def test_a_read_only_cache_is_read_and_new_code_goes_elsewhere(run, home, tmp_path, monkeypatch):
    run()
    monkeypatch.setattr(os, "access", lambda path, mode: home not in Path(path).parents)
    assert run() == (2, "")
    assert run(3)[0] == 3
    assert len(entries(home)) == len(entries(tmp_path / "tmp")) == 1


def test_a_damaged_file_is_replaced(run, home):
    run()
    (path,) = entries(home)
    path.write_bytes(path.read_bytes()[:-100])
    assert "compiling" in run()[1]
    assert run() == (2, "")


@pytest.mark.parametrize("part", ["file", "folder"])
@pytest.mark.parametrize("fault", ["others may write it", "another user owns it"])
def test_what_another_user_could_have_written_is_not_read(home, tmp_path, monkeypatch, part, fault):
    home.touch()
    folders.write("entry", b"code")
    assert list(folders.read("entry")) == [b"code"]
    (path,) = entries(tmp_path / "tmp")
    path = path if part == "file" else path.parent
    if fault == "others may write it":
        path.chmod(0o777)
    else:
        inode, owned = path.stat().st_ino, folders._owned

        def as_a_strangers(status):  # Only root could really give it away.
            uid = os.geteuid() + 1 if status.st_ino == inode else status.st_uid
            return owned(os.stat_result((*status[:4], uid, *status[5:])))

        monkeypatch.setattr(folders, "_owned", as_a_strangers)
    assert list(folders.read("entry")) == []
    assert (folders.writable_folder() is None) == (part == "folder")


def test_entries_go_once_nothing_has_used_them_for_long(home):
    for name in ("used", "unused"):
        folders.write(name, b"code")
    (notes := folders.writable_folder() / "notes.txt").touch()
    for path in (*entries(home), notes):
        os.utime(path, (0, time.time() - (folders.UNUSED_DAYS + 1) * 86_400))
    next(folders.read("used"))
    folders.write("new", b"code")
    assert {path.stem for path in notes.parent.iterdir()} == {"new", "used", "notes"}


def test_readers_see_whole_entries_while_others_write(home):
    contents = [bytes([k]) * 300_000 for k in range(40)]

    def write_and_read(content):
        folders.write("entry", content)
        return next(folders.read("entry"))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, contents)) <= set(contents)
    assert len(entries(home)) == 1
