import itertools
import json
import tomllib

import pytest

import softbit as sb
from softbit.studies import Study

CLEAN = """# Café: a study
trials = 10000
source = { use = "bits", length = 64 }
channel = { use = "bsc", p = 0.01 }

[sweep]
"channel.p" = [0.01, 0.1]

[chains.coded]
stages = ["crc", { use = "convolutional", generators = ["7", "5"], decoder = { use = "list_viterbi" } }]

[chains.plain]
stages = []
"""
PICTURE = '[chains.a]\nstages = [{ use = "wavelet", levels = 2 }, { use = "quantizer", step = 9 }, "huffman"]\n'


@pytest.fixture
def load(tmp_path):
    def loaded(content=CLEAN, *overrides, name="study.toml", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Study.load(tmp_path / name, overrides, **options)

    return loaded


def resolved(study):
    """All that a run depends on."""
    return [
        (point.values, point.conditions.config(), {name: chain.config() for name, chain in point.chains.items()})
        for point in study.points
    ]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.encode() + b"# a stray byte: \x92",
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace('"bsc"', '"BSC"'),
        CLEAN.replace("list_viterbi", "list-viterbi"),
        CLEAN.replace("p = 0.01", 'p = "0.01"').replace("[0.01, 0.1]", '["0.01", 1e-1]'),
        CLEAN.replace("10000", "1e4"),
        CLEAN.replace('"channel.p"', "channel.p"),
        CLEAN.replace("[0.01, 0.1]", "{ from = 0.01, to = 0.1, step = 0.09 }"),
    ],
    ids=itertools.count(),
)
def test_a_file_as_people_save_or_type_it_is_the_same_study(load, content):
    study = load(content)
    assert resolved(study) == resolved(load()) and study.description == "Café: a study"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_is_the_same_study(load, encoding):
    content = json.dumps(tomllib.loads(CLEAN), indent=1).replace("\n", "\r\n").encode(encoding)
    assert resolved(load(content, name="study.JSON")) == resolved(load())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("[0.01, 0.1]", '["0,01"]'), "channel.p: .*point, not a comma"),
        (CLEAN.replace("p = 0.01", "p = 0,01"), "point, not a comma"),
        ('source = { use = "image", path = "C:\\Users\\me.png" }\n' + PICTURE, "backslash starts an escape"),
        ('source = { use = "image", path = "photos\\new.png" }\n' + PICTURE, "backslash starts an escape"),
        (PICTURE.replace("huffman", "hufman"), r"chains\.a\.stages\[2\]: .*Did you mean 'huffman'"),
        (PICTURE.replace("levels", "levles"), r"chains\.a\.stages\[0\]: .*Did you mean 'levels'"),
        (CLEAN.replace('"channel.p"', '"chanel.p"'), r"sweep\.chanel\.p: .*Did you mean 'channel'"),
        (PICTURE + '[sweep]\n"stages.quantizer.stpe" = [1]', r"sweep\.stages\.quantizer\.stpe: .*Did you mean 'step'"),
        (CLEAN.replace('"channel.p"', "p"), r"sweep\.p: .*as in channel\.p"),
        (PICTURE + "[sweep]\nstep = [1]", r"as in stages\.quantizer\.step"),
        (CLEAN.replace("[0.01, 0.1]", "{ start = 0, stop = 1, step = 1 }"), "from = 0, to = 10"),
        (CLEAN.replace("[0.01, 0.1]", '"0:0.1:1"'), "Write several values as"),
        (CLEAN.replace("64", "-1"), r"source\.length: .*it is -1\.$"),
        ('source = "photos/a.png"\n' + PICTURE, "use = \"image\", path = 'photos/a.png'"),
        (CLEAN.replace("trials", "trails"), "Did you mean 'trials'"),
        (CLEAN.replace("10000", "0"), "trials: "),
        (CLEAN + "trials = 5", "move it to the top"),
        (CLEAN.replace("[0.01, 0.1]", "[]"), "The list is empty"),
        (CLEAN.replace("0.1]", "2]"), r"channel\.p: .*At the sweep's point channel\.p = 2"),
        (CLEAN.replace('"channel.p"', "metrics"), "cannot be swept"),
        ('metrics = ["psnr"]\n' + CLEAN, "judges Image, but the source gives Bits"),
        ("stop = { errors = 5 }\n" + PICTURE, "Only an error rate counts errors"),
        (CLEAN + '[envelopes.best]\nchains = ["codde"]', "Did you mean 'coded'"),
        ('plugins = ["mine.py"]\n' + CLEAN, "--allow-code"),
        ('overlays = ["none.csv"]\n' + CLEAN, "Cannot read"),
        ('{"chains": {"a": {}},}', "no comma before a closing bracket"),
        (CLEAN.replace('"bits"', '""'), "No Source is named ''"),
        ("", "needs at least one table"),
    ],
    ids=itertools.count(),
)
def test_a_wrong_file_is_refused_with_the_place_and_the_cure(load, content, message):
    with pytest.raises(sb.ConfigError, match=f"study.toml.*{message}"):
        load(content)


LIMITS = {
    "points, past the limit of 10,000": CLEAN.replace("[0.01, 0.1]", "{ from = 0, to = 1, step = 1e-12 }"),
    "1,000,000 points": CLEAN.replace("[0.01, 0.1]", f"{[0.1] * 1000}\nseed = {list(range(1000))}"),
    "past the limit of 256": "".join(f"[chains.c{i}]\n" for i in range(257)),
    "past the limit of 200,000": f"sweep.seed = {list(range(1000))}\n"
    + "".join(f"[chains.c{i}]\n" for i in range(201)),
    "limit of 4 MiB": CLEAN + "#" * (4 << 20),
    "limit of 32 levels": "seed = " + "[" * 5000 + "]" * 5000,
    "limit of 100,000 entries": json.dumps({"metrics": [0] * 100_001}),
    "at most 64 items": f"[chains.a]\nstages = {json.dumps(['crc'] * 65)}",
    "less than or equal to 1000000000000": CLEAN.replace("10000", "1e13"),
}


@pytest.mark.parametrize("message", LIMITS)
def test_input_past_a_limit_is_refused(load, message):
    with pytest.raises(sb.ConfigError, match=message):
        load(LIMITS[message])


def test_paths_start_from_the_file_or_on_the_command_line_from_here(load, tmp_path):
    content = "source = { use = 'image', path = 'photos\\a.png' }\n" + PICTURE
    assert load(content).points[0].conditions.source.path == str(tmp_path / "photos/a.png")
    assert load(content, "source.path=2024").points[0].conditions.source.path == "2024"


@pytest.mark.parametrize(
    ("overrides", "labels"),
    [
        (["channel.p=0.3"], [{"channel.p": 0.3}]),
        (["channel.p=[0.2, 0]"], [{"channel.p": 0.2}, {"channel.p": 0}]),
        (["sweep={}"], [{}]),
        (["channel={ use = 'awgn', esn0_db = 3 }"], [{}]),
        (["sweep={}", "source.length=[8, 9]"], [{"source.length": 8}, {"source.length": 9}]),
        (
            ["sweep={}", "sweep.channel=['BSC', { use = 'bec', p = 0.5 }]"],
            [{"channel": "bsc"}, {"channel": "bec(p=0.5)"}],
        ),
    ],
)
def test_set_replaces_starts_and_ends_sweeps(load, overrides, labels):
    assert [point.labels for point in load(CLEAN, *overrides).points] == labels


def test_keys_reach_stages_by_name_or_position_and_the_particular_wins(load):
    two = PICTURE + PICTURE.replace("chains.a", 'chains."b.1"')
    study = load(two, "chains.b.1.stages[1].step=3", "stages.quantizer.step=5")
    assert [study.chain(name).stages[1].step for name in ("a", "b.1")] == [5, 3]


def test_a_chain_merges_its_channel_over_the_studys_and_may_stand_still(load):
    extra = '[chains.erased]\nchannel = "bec"\n[chains.still]\nchannel = { p = 0 }\nfixed = ["channel.p"]\n'
    chains = load(CLEAN + extra).points[1].chains
    assert [(chain.channel.name, chain.channel.p) for chain in chains.values()][1:] == [
        ("bsc", 0.1),
        ("bec", 0.1),
        ("bsc", 0),
    ]
    study = Study(source="bits", channel={"use": "awgn", "ebn0_db": 1}, chains={"a": {"channel": {"esn0_db": 2}}})
    assert (study.chain().channel.ebn0_db, study.chain().channel.esn0_db) == (None, 2)


def test_chains_are_chosen_by_name_pattern_or_envelope(load):
    content = CLEAN + '[envelopes.best]\nchains = ["*"]'
    assert load(content, chains=["P*"]).chain_names == ["plain"] and not load(content, chains=["plain"]).envelopes
    assert load(content, chains=["best"]).envelopes["best"].chains == ("coded", "plain")
    with pytest.raises(sb.ConfigError, match="Did you mean 'plain'"):
        load(chains=["plian"])


def test_local_code_runs_only_when_allowed_and_its_faults_have_a_line(load, tmp_path):
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n1 / 0\n")
    with pytest.raises(sb.ConfigError, match="--allow-code"):
        load(CLEAN, f"plugins={tmp_path / 'mine.py'}")
    assert not (tmp_path / "ran").exists()
    with pytest.raises(sb.ConfigError, match=r"mine\.py, line 2: ZeroDivisionError"):
        load('plugins = ["mine.py"]\n' + CLEAN, allow_code=True)


def test_the_command_refuses_a_wrong_study_before_it_makes_anything(softbit_command, tmp_path):
    (tmp_path / "study.toml").write_text(PICTURE.replace("huffman", "hufman"))
    finished = softbit_command("run", "study.toml", "--out", "out")
    assert (finished.status, finished.err.count("\n")) == (2, 1) and not (tmp_path / "out").exists()


def test_results_refuse_a_place_that_the_study_lacks(load):
    results = load(CLEAN, "trials=2", chains=["plain"]).run(workers=1, progress=False)
    for arguments, words in [(["bre"], "'ber'"), (["ber", 0.1], "from 0 to 1"), (["ber", 0, "bit"], "'bits'")]:
        with pytest.raises(sb.ConfigError, match=words):
            results.ranking(*arguments)


@pytest.mark.parametrize(("comment", "encoding"), [("Опыт", "cp1251"), ("图像传输", "gbk"), ("実験", "shift_jis")])
def test_a_file_in_another_code_page_gets_a_notice(load, comment, encoding):
    with sb.collected_notices() as notices:
        assert load(CLEAN.replace("Café", comment)).description.startswith(comment) and not notices
        assert load(CLEAN.replace("Café", comment).encode(encoding)).chain_names == ["coded", "plain"]
    assert notices == [
        "study.toml is not UTF-8, and is read as Windows-1252. If its text looks wrong, save it as UTF-8."
    ]


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ("stages = []", 'stages = [{ use = "ldpc", rate = 1/2 }]', 'in quotes: "1/2"'),
        ("stages = []", 'stages = [{ use = "convolutional", generators = [0133, 0171] }]', 'in quotes: "0133"'),
        ("[0.01, 0.1]", "[1 / 48, 1/24]", 'in quotes: "1/48"'),
        ('"channel.p" =', "snr =", 'set by "channel.p". For a signal-to-noise ratio, give channel = "awgn"'),
        ('"channel.p" =', "BER =", 'Write "channel.p".'),
        (
            '"bsc", p = 0.01 }\n\n[sweep]\n"channel.p"',
            '"awgn" }\n[sweep]\nsnr',
            'Write "channel.esn0_db" or "channel.ebn0_db".',
        ),
        ('"bsc", p = 0.01 }\n\n[sweep]\n"channel.p"', '"qam" }\n[sweep]\nchannel.EbN0', 'Write "channel.ebn0_db".'),
    ],
)
def test_a_usual_slip_is_told_what_to_write(load, old, new, cure):
    with pytest.raises(sb.ConfigError) as refusal:
        load(CLEAN.replace(old, new))
    assert cure in str(refusal.value)


DEEP = ".".join("a" * 40_000)


@pytest.mark.parametrize(
    "line",
    [
        f"{DEEP} = 1",
        f"[{DEEP}]",
        "x = { " + DEEP.replace("a", ' "a" ') + " = 1 }",
        f'[sweep]\n"{DEEP}" = [1]',
        "seed = 0x" + "f" * 5000,
        "seed = " + "9" * 5000,
        "seed = 0b" + "1" * 20_000,
    ],
    ids=range(7),
)
def test_a_huge_key_or_number_is_refused_before_it_is_parsed(load, line):
    with pytest.raises(sb.ConfigError, match="limit of") as refusal:
        load(f"{line}\n{PICTURE}")
    assert len(str(refusal.value)) < 400


def test_the_limits_hold_for_every_way_in_and_spare_texts_and_comments(load):
    for attempt in (
        lambda: load(CLEAN, "seed=0x" + "f" * 5000),
        lambda: load(CLEAN, f"channel={{ {DEEP} = 1 }}"),
        lambda: load('{"seed": ' + "9" * 5000 + "}", name="study.json"),
        lambda: Study(seed=1 << 20_000, chains={"a": {}}),
    ):
        with pytest.raises(sb.ConfigError, match="limit of"):
            attempt()
    study = load(f'# {DEEP}\nseed = {"9" * 3999}\ndescription = """\n{DEEP} \\""" {"7" * 5000}"""\n{CLEAN}', "trials=1")
    assert study.description.startswith(DEEP) and study.run(workers=1, progress=False).rows()
