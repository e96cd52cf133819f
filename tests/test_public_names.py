import importlib
import re
import subprocess
import sys
import types
import typing
from pathlib import Path

import pytest

import devsio as ds
from devsio.extras import require

ROOT = Path(__file__).parent.parent
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
MODULES = [name for name in ds.__all__ if isinstance(getattr(ds, name), types.ModuleType)]


def missing_from(text, names):
    return [name for name in names if not re.search(rf"`[^`\n]*\b{name}\b", text)]


def test_the_reference_has_every_export():
    assert missing_from((ROOT / "docs/api.md").read_text(encoding="utf-8"), ds.__all__) == []


@pytest.mark.parametrize("name", MODULES)
def test_the_manual_has_every_export_of_a_module(name):
    module = importlib.import_module(getattr(ds, name).__name__)
    assert all(hasattr(module, member) for member in module.__all__)
    assert missing_from(MANUAL, module.__all__) == []


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(AttributeError, match="Did you mean 'Resource'"):
        ds.Resourse  # noqa: B018


def test_importing_loads_no_feature_and_no_extra():
    code = "import sys, devsio; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).split()
    heavy = "rich numpy loky devsio.terminal devsio.observe devsio.realtime devsio.study"
    assert "devsio.kernel" in loaded
    assert set(heavy.split()) & set(loaded) == set()


def test_a_missing_extra_gives_the_install_command():
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        require("not_installed.pyplot", "plot")


def test_the_index_has_every_page_and_the_gallery_every_example():
    for listing, folder, pattern in ("index", "docs", "*.md"), ("gallery", "examples", "*.py"):
        text = (ROOT / f"docs/{listing}.md").read_text(encoding="utf-8") + "(index.md)"
        assert [file.name for file in (ROOT / folder).glob(pattern) if file.name not in text] == []


def test_type_hints_are_the_same_on_either_kernel():
    assert typing.get_type_hints(ds.now) == {"return": ds.Time}
    assert typing.get_type_hints(ds.sleep)["delay"] == ds.TimeLike
