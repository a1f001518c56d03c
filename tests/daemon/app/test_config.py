"""A config mistake names the file, the key and what was expected."""

import pytest

from spectrod.app.config import ConfigError, load_config
from spectrod_drivers.emulation import white_tile
from support.plant import spectrod, write_csv

CONFIG = """\
node = "line-1"
data_dir = "data"

[mqtt]
urls = ["mqtt://127.0.0.1:1883"]

[http]
listen = "127.0.0.1:9480"

[color]
conditions = ["D65/10", "A/10", "F11/10"]

[standards."rosé"]
lab = [43.6, 38.6, 19.5]
tolerance = { formula = "de2000", warn = 0.7, fail = 1.0 }

[instruments.lab]
driver = "spectrolino"
port = "/dev/ttyUSB0"
interval_s = 2.0
standard = "rosé"

[instruments.coater]
driver = "ocean-sts"
port = "/dev/ttyUSB1"
integration_ms = 20
white_tile = "white-tile.csv"

[instruments.inline]
driver = "lines"
port = "tcp://127.0.0.1:5000"
wavelengths = { start_nm = 400, step_nm = 10, count = 31 }
unit = "fraction"

[sparkplug]
group = "plant-1"
"""


@pytest.fixture
def path(tmp_path):
    nm, values = white_tile()
    write_csv(tmp_path / "white-tile.csv", nm, {"tile 7": values})
    path = tmp_path / "line.toml"
    path.write_text(CONFIG)
    return path


def test_check_starts_nothing_and_paths_start_at_the_file(path):
    result = spectrod("check", path, cwd="/")
    assert (result.returncode, result.stderr) == (0, "")
    assert "3 instrument(s)" in result.stdout
    assert load_config(path).data_dir == path.parent / "data"
    assert not (path.parent / "data").exists()


@pytest.mark.parametrize("verb", ["check", "run"])
def test_a_mistake_is_status_2_and_one_message(path, verb):
    path.write_text(CONFIG.replace("interval_s = 2.0", 'interval_s = "often"'))
    result = spectrod(verb, path)
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert f"{path}: instruments.lab.interval_s: expected a valid number" in result.stderr


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('node = "line-1"', "", "node: this key is required"),
        ('node = "line-1"', 'node = "a/b"', "node: 'a/b' cannot be one level"),
        ('node = "line-1"', "node = line-1", "not valid TOML: Invalid value (at line 1"),
        ('node = "line-1"', '```toml\nnode = "line-1"', "remove the ``` lines"),
        ('node = "line-1"', 'node =\u00a0"line-1"', "no-break or invisible space"),
        ('"line-1"', "“line-1”", "curly quotes"),
        ('"white-tile.csv"', r'"C:\Users\tile.csv"', "in 'single quotes'"),
        ("interval_s = 2.0", "interval_s = 2,5", "a decimal point"),
        ("interval_s = 2.0", "expiry = { white_s = 1,5 }", "a decimal point"),
        ("interval_s = 2.0", "interval_s = \u22122", "a plain -"),
        ("interval_s = 2.0", "guard_band = True", "in small letters"),
        ("interval_s = 2.0", "baud = true", "baud: expected a number, not true"),
        ("interval_s = 2.0", "shade = { block = 0.4 }", "block: expected a list, in [ ]"),
        ("interval_s = 2.0", "shade = { block = [1, 1] }", "block[2]: the list is too short"),
        ("[mqtt]", "[[mqtt]]", "mqtt: expected a table"),
        ('"white-tile.csv"', r'"tiles\new.csv"', "in 'single quotes'"),
        ("instruments.lab]", 'instruments."lab/#"]', "cannot be one level"),
        ("urls =", "url =", "mqtt.url: unknown key; did you mean 'urls'?"),
        ("mqtt://127", "http://127", 'mqtt.urls[0]: expected "mqtt://HOST:PORT"'),
        ('"127.0.0.1:9480"', '"9480"', 'http.listen: expected "HOST:PORT"'),
        ('"127.0.0.1:9480"', '"0.0.0.0:9480"', "token"),
        ('"A/10"', '"D66/7"', "color.conditions: "),
        ("[color]", '[color]\nindices = ["blueness"]', "color.indices: "),
        ("[color]", "[colour]", "colour: unknown key; did you mean 'color'?"),
        ("warn = 0.7", "warn = 1.7", "standards.rosé.tolerance: "),
        ("43.6, ", "nan, ", "standards.rosé.lab[0]: "),
        ('standard = "rosé"', 'standard = "rose"', "lab.standard: there is no standard 'rose'"),
        ('standard = "rosé"', 'standard = "rosé"\ngate = { min_l = 50 }', "lab.gate: "),
        ("interval_s = 2.0", "interval = 2.0", "lab.interval: unknown key; did you mean"),
        ("interval_s = 2.0", "interval_s = 0", "lab.interval_s: expected greater than"),
        ("interval_s = 2.0", "interval_s = true", "lab: interval_s: expected a number"),
        ("interval_s = 2.0", 'profile = "none.json"', "lab.profile: "),
        ("interval_s = 2.0", "auto_exposure = true", "lab.auto_exposure: "),
        ('"spectrolino"', '"spectro"', "lab.driver: unknown driver 'spectro'; expected one of"),
        ('driver = "spectrolino"', "", "lab.driver: this key is required"),
        ('port = "/dev/ttyUSB0"', "", "lab.port: this key is required"),
        ("/dev/ttyUSB1", "/dev/ttyUSB0", "coater.port: /dev/ttyUSB0 is also the port of lab"),
        ("white-tile.csv", "black-tile.csv", "coater.white_tile: "),
        ('"fraction"', '"permille"', "inline.unit: expected 'fraction', 'percent', 'counts'"),
        ("count = 31", "count = 5", "inline.wavelengths: "),
    ],
)
def test_mistakes(path, old, new, expected):
    assert old in CONFIG
    path.write_text(CONFIG.replace(old, new))
    with pytest.raises(ConfigError) as caught:
        load_config(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert expected in str(caught.value)


def test_a_password_in_the_wrong_place_is_not_repeated(path):
    wrong = 'urls = ["mqtt://me:hunter2@host"]\npassword = "hunter2"'
    path.write_text(CONFIG.replace('urls = ["mqtt://127.0.0.1:1883"]', wrong))
    with pytest.raises(ConfigError, match="password_file") as caught:
        load_config(path)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_as_windows_saves_it(path, encoding):
    clean = load_config(path)
    path.write_bytes(CONFIG.replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == clean


def test_a_changed_file_that_it_names_is_a_changed_config(path):
    before = load_config(path)
    nm, values = white_tile()
    write_csv(path.parent / "white-tile.csv", nm, {"tile 7": values * 0.99})
    after = load_config(path)
    assert after.instruments["coater"] != before.instruments["coater"]
    assert after.instruments["lab"] == before.instruments["lab"]


def test_check_repeats_the_warnings_about_a_file_that_it_names(path):
    nm, values = white_tile()
    kept = nm != nm[len(nm) // 2]
    write_csv(path.parent / "white-tile.csv", nm[kept], {"tile 7": values[kept]})
    result = spectrod("check", path)
    assert result.returncode == 0
    assert "white-tile.csv" in result.stderr and "is missing from the grid" in result.stderr
