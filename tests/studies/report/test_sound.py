"""Results that are no pictures: how they are kept, written and played."""

import base64
import io
import re
import shutil
import wave

import numpy as np
import pytest

import softbit as sb
from softbit.plugins.sources import Audio
from softbit.studies import Study

PRESENTER = """
import softbit

class Dice(softbit.Source):
    name = "dice"
    gives = softbit.Bits
    media_type: str | None = None

    def draw(self, randomness):
        return softbit.Bits(randomness.bits(64))

    def present(self, stream):
        return self.media_type and softbit.Media(stream.data.tobytes(), self.media_type)
"""


def speech(**keys):
    settings = {"trials": 3, "channel.esn0_db": [-2, 1], "source.seconds": 1} | keys
    return Study.load("speech", settings, chains=["hard", "soft"])


def samples(wav):
    with wave.open(io.BytesIO(wav)) as sound:
        return np.frombuffer(sound.readframes(sound.getnframes()), "<i2") / 32768


def embedded(folder):
    found = re.findall(r'data-src="data:audio/wav;base64,([^"]+)"', (folder / "report.html").read_text())
    return [base64.b64decode(text) for text in found]


def test_the_page_plays_the_files_and_the_files_are_the_trials_that_were_scored(tmp_path, no_figures):
    results = speech(trials=1).run(tmp_path, workers=1, progress=False)
    folder = tmp_path / "pictures/sample_voice"
    assert set(embedded(tmp_path)) == {file.read_bytes() for file in folder.rglob("*.wav")}
    sent = samples((folder / "original.wav").read_bytes())
    assert np.array_equal(sent, next(Audio(seconds=1).items()).stream.data[0])
    heard = {}
    for chain, cell in results.ranking("snr", 1, None):
        error = samples((folder / f"channel.esn0_db=1/{chain}.median.wav").read_bytes()) - sent
        heard[chain] = 10 * np.log10((sent @ sent) / (error @ error))
        assert heard[chain] == pytest.approx(cell.estimate.value, abs=0.01)
    assert heard["soft"] > heard["hard"] + 5


def test_too_much_sound_is_cut_short_in_the_page_alone(tmp_path, no_figures, monkeypatch):
    monkeypatch.setattr("softbit.studies.report.gallery._BUDGET", 50_000)
    speech().run(tmp_path, workers=1, progress=False)
    whole, clips = [samples(file.read_bytes()) for file in tmp_path.rglob("*.wav")], embedded(tmp_path)
    assert {len(sound) for sound in whole} == {8000} and 45_000 < sum(map(len, clips)) < 51_000
    assert all(any(np.array_equal(w[: len(clip)], clip) for w in whole) for clip in map(samples, clips))
    assert "cut short" in (tmp_path / "report.html").read_text()


def test_a_run_does_not_send_what_the_last_one_wrote(tmp_path, no_figures):
    pytest.importorskip("soundfile")
    stereo = sb.Samples.of(np.sin(np.outer([0.1, 0.2], np.arange(2000))) / 2, sample_rate=44100)
    (tmp_path / "a&b <1>.wav").write_bytes(Audio().present(stereo).content)
    with sb.collected_notices():
        speech(**{"source.path": str(tmp_path)}).run(tmp_path / "out", workers=1, progress=False)
        assert [item.name for item in Audio(path=str(tmp_path)).items()] == ["a&b <1>.wav"]
    assert len(embedded(tmp_path / "out")) > 4 and "<1>" not in (tmp_path / "out/report.html").read_text()


def test_a_plugin_presents_its_own_kind_of_result(lab, no_figures):
    (lab.folder / "dice.py").write_text(PRESENTER)
    keys = {"plugins": ["dice.py"], "channel": "bsc", "metrics": ["ber"], "chains": {"bare": {"stages": []}}}

    def run(out, media_type):
        lab.run(out, source={"use": "dice", "media_type": media_type}, **keys)
        return {file.name for file in (lab.folder / out).glob("pictures/*/*/*")}, (lab.folder / out / "report.html")

    files, page = run("film", "video/webm")
    assert files == {"bare.median.webm", "bare.worst.webm"} and "<video" in page.read_text()
    files, page = run("nothing", None)
    assert not files and 'id="pictures"' not in page.read_text()
    with pytest.raises(sb.PluginError, match="`present` must return"):
        run("wrong", 'audio/wav" onplay="x')


@pytest.mark.slow
def test_a_browser_plays_one_sound_at_a_time(tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    speech().run(tmp_path / "out", workers=1, progress=False)
    alone = shutil.move(tmp_path / "out/report.html", tmp_path / "alone.html")
    with sync_playwright() as driver:
        page, faults = driver.chromium.launch(executable_path=chromium).new_page(offline=True), []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.goto(alone.as_uri())
        players, everyone = page.locator("audio:visible"), page.locator("audio")
        for button in ("#next", "#previous", "#next"):
            page.click(button)
            assert everyone.evaluate_all("all => all.every(a => a.paused)") and players.count() == 5
            for player in players.all():
                assert player.evaluate("a => (a.loop = true, a.play().then(() => a.duration))") == pytest.approx(1)
            assert everyone.evaluate_all("all => all.filter(a => !a.paused).length") == 1
    assert faults == []
