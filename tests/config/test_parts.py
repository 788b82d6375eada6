"""Finding a user's part, and giving it the keys that it declares."""

import json
import re
from pathlib import Path

import pytest

from letkf import InputError
from letkf.__main__ import main
from letkf.config.loading import load_settings
from tests.support.parts import own
from tests.support.runs import LORENZ, results, run

KEYS = """
    from pathlib import Path
    from pydantic import Field

    class Mine(letkf.Keys, group="mine"):
        rate: float = Field(default=0.5, gt=0)
        '''How fast.'''
        names: tuple[str, ...] = ()
        table: Path | None = None

    class BySource(letkf.Keys, group="observations"):
        offset: float = 0.0

    class Part(letkf.Component):
        keys: Mine
        sources: "tuple[BySource, ...]"
"""


def load(text, *overrides):
    Path("run.nml").write_text(text)
    return load_settings(Path("run.nml"), overrides)


def test_a_part_gets_its_keys_from_the_namelist_and_from_overrides():
    own(KEYS)
    text = "&mine table = 'a.csv' /\n&observations /\n&observations offset = 2 /"
    part = load(text, "mine.names=007", "analysis.components=mine:Part").components()[0]
    assert (part.keys.rate, part.keys.names) == (0.5, ("007",))
    assert part.keys.table == Path("a.csv").absolute()
    assert [source.offset for source in part.sources] == [0, 2]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("mine.rat=1", "unknown key mine.rat. Did you mean 'rate'?"),
        ("mine.rate=-1", "mine.rate = -1 is wrong: it should be greater than 0"),
        ("analysis.rate=1", "It belongs in &mine"),
        ("analysis.components=mine:Parts", "Did you mean 'Part'?"),
        ("analysis.method=mine:Part", "is not a method. Derive its class from letkf.Method"),
        ("cycle.products=mine:np", "is not a product"),
        ("ensemble.readers=absent", "'absent' is wrong"),
    ],
)
def test_mistakes_are_named(override, message):
    own(KEYS)
    with pytest.raises(InputError, match=re.escape(message)):
        load("&analysis components = 'mine:Part' /", override)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class K(letkf.Keys): a: int = 1", "K names no namelist group"),
        ("class K(letkf.Keys, group='k'): Rate: int = 1", "write it as rate"),
        ("class K(letkf.Keys, group='variable'): a: int = 1", "annotate this as tuple[K, ...]"),
        ("class K(letkf.Keys, group='k'): a: int", "&k needs the key a"),
    ],
)
def test_a_wrong_declaration_is_named(source, message):
    own(f"{source}\nclass Part(letkf.Component): keys: K")
    with pytest.raises(InputError, match=re.escape(message)):
        run(LORENZ, "analysis.components=mine:Part")


def test_a_feature_that_does_not_exist_is_named():
    own("class Part(letkf.Component): needs = {'localisation'}")
    with pytest.raises(InputError, match="Did you mean 'localization'"):
        load(LORENZ, "analysis.components=mine:Part")


def test_a_key_may_have_the_name_of_another_methods():
    own("""
    class Mine(letkf.Keys, group="analysis"):
        iterations: str = "few"

    class Part(letkf.LocalMethod):
        keys: Mine

        def update(self, point):
            assert self.keys.iterations == "few"
            return point.background
    """)
    run(LORENZ, "analysis.method=mine:Part", "cycle.cycles=3")
    # The default that the saved settings give must not be that of 3dvar.
    assert not run(Path("out/settings.nml").read_text(), fresh=False)["warnings"]
    assert (
        load(LORENZ, "analysis.method=mine:Part", "analysis.iterations=many")
        .method()
        .keys.iterations
        == "many"
    )


def test_its_keys_are_saved_listed_and_guarded_at_a_restart(capsys):
    own(KEYS)
    keys = ("analysis.components=mine:Part", "mine.rate=2")
    run(LORENZ, *keys, "cycle.cycles=3")
    assert "&mine\n  rate = 2.0\n/" in Path("out/settings.nml").read_text()
    with pytest.raises(InputError, match=r"mine\.rate was 2\.0 and is 3\.0"):
        run(LORENZ, *keys, "mine.rate=3", fresh=False)
    Path("run.nml").write_text("&analysis components = 'mine:Part' /")
    assert main(["reference", "run.nml"]) == 0
    assert "| `rate` | `0.5` | How fast. |" in capsys.readouterr().out


def install(package, line):
    about = Path(f"site/{package}-1.0.dist-info")
    about.mkdir(parents=True)
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(f"[letkf.methods]\n{line}\n")


def test_an_entry_point_gives_a_short_name(monkeypatch):
    install("one", "Again = letkf.methods.letkf:Letkf")
    monkeypatch.syspath_prepend("site")
    ours = results(run(LORENZ))[1]
    assert results(run(LORENZ, "analysis.method=AGAIN"))[1] == ours
    assert json.loads(Path("out/summary.json").read_text())["method"] == "again"
    install("other", "again = letkf.methods.enkf:Enkf")
    monkeypatch.syspath_prepend("site")
    with pytest.raises(InputError, match="enkf:Enkf and also"):
        run(LORENZ, "analysis.method=again")


@pytest.mark.parametrize(
    ("key", "source", "message"),
    [
        (
            "analysis.components",
            "Component):\n  def after_analyse(self): pass",
            "Call it `after_analysis`",
        ),
        ("analysis.method", "Method):\n  def analyze(self): pass", "Call it `analyse`"),
        ("analysis.method", "LocalMethod):\n  honors = set()", "Call it `honours`"),
        ("analysis.method", "LocalMethod): pass", "has no `update`"),
        ("ensemble.readers", "Reader):\n  def read(self): pass", "has no `recognises`"),
        ("cycle.products", "Product): keys = letkf.Keys", "Write it with a colon"),
    ],
)
def test_a_slip_in_a_class_is_named_before_the_run(key, source, message):
    own(f"class Part(letkf.{source}")
    with pytest.raises(InputError, match=message):
        load(LORENZ, f"{key}=mine:Part")


def test_a_module_is_not_taken_for_another_of_its_name():
    own("class Part(letkf.Component): pass")
    load(LORENZ, "analysis.components=mine:Part")
    Path("other").mkdir()
    Path("other/run.nml").write_text("&analysis components = 'mine:Part' /")
    Path("mine.py").rename("other/mine.py")
    load_settings(Path("other/run.nml"))
    Path("other/mine.py").write_text("class Part: pass")
    with pytest.raises(InputError, match="another module called mine"):
        load_settings(Path("other/run.nml"))


def test_its_defaults_count_as_values():
    own(KEYS.replace("Path | None = None", "Path = Path('table.txt')"))
    Path("below").mkdir()
    Path("below/run.nml").write_text("&analysis components = 'mine:Part' /")
    load(LORENZ, "analysis.components=mine:Part")
    assert (
        load_settings(Path("below/run.nml")).components()[0].keys.table
        == Path("below/table.txt").absolute()
    )
    own(KEYS)
    run(LORENZ, "analysis.components=mine:Part", "cycle.cycles=3")
    own(KEYS.replace("default=0.5", "default=0.75"))
    with pytest.raises(InputError, match=r"mine\.rate was 0\.5 and is 0\.75"):
        run(LORENZ, "analysis.components=mine:Part", fresh=False)
