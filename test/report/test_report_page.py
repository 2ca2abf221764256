"""The report in Chromium."""

import json
import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from groups import LEFT, RIGHT, TALKER, along, at, group_file, take
from report_steps import steps_of, transcript_of, voices
from scenes import RATE, ROOT, SQUARE, snr
from scipy.signal import correlate

from bss_tracking_ros import MicrophoneArray, load_array
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.report import codec
from bss_tracking_ros.report.colours import colour

webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium")
Wait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait
tool = SimpleNamespace(**runpy.run_path(str(ROOT / "tools/report_picture.py")))
pytestmark = pytest.mark.skipif(
    not (tool.BROWSER and tool.DRIVER), reason="needs chromium and chromedriver on the PATH"
)

MARKUP = "</script><img src=x onerror=document.body.remove()><!--<script>{{data}}&amp;"
LATER = 7200  # seconds
SAMPLES = voices(17)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with tool.start_browser(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Speaker 1 seems to pass behind the array as it turns. After two lost hours, 2 talks."""
    steps = [
        *steps_of(SAMPLES, 0, lambda time: {1: 130 + 10 * time}, lambda time: -10 * time),
        *steps_of(SAMPLES[: 3 * RATE], LATER * RATE, lambda time: {2: -90}),
    ]
    page = tmp_path_factory.mktemp("scene") / "report.html"
    texts = {
        "title": MARKUP + "\udcff",
        "notes": [f"topic {MARKUP}"],
        "warnings": [MARKUP],
        "settings": {MARKUP: MARKUP, "method": {"limit": float("inf"), "rows": [[1, 2], [3, 4]]}},
        "transcripts": [
            transcript_of(1, 4, 6, MARKUP),
            transcript_of(2, LATER + 1, LATER + 2, "later"),
        ],
    }
    array = MicrophoneArray(SQUARE.microphones, name=MARKUP)
    tool.write_page(page, array, steps, start_time=1.7e9, **texts)
    return page


class Page:
    def __init__(self, browser):
        self.browser, self.run = browser, browser.execute_script

    def open(self, path, width=1200):
        tool.open_page(self.browser, path, width, 1000)
        return self

    def find(self, selector):
        tool.settle(self.browser)
        return self.browser.find_element("css selector", selector)

    def text(self, selector):
        return self.find(selector).get_property("textContent")

    def keys(self, *keys):
        webdriver.ActionChains(self.browser, 0).send_keys(*keys).perform()

    def point_at(self, time):
        """Actions that begin with the pointer on `time` in the direction view."""
        view = self.find("#directions")
        x = self.run("return report.views[1].x(arguments[0])", time) - view.size["width"] / 2
        return webdriver.ActionChains(self.browser, 0).move_to_element_with_offset(view, x, 0)

    def until(self, condition):
        Wait(self.browser, 30, 0.02).until(lambda _: self.run(f"return {condition}"))

    def pixels(self, time):
        """The direction view's RGBA at `time`, at each whole azimuth from -179°."""
        tool.settle(self.browser)
        script = """const view = report.views[1], x = view.x(arguments[0]);
            const copy = new OffscreenCanvas(1, view.canvas.height).getContext("2d");
            copy.drawImage(view.canvas, -Math.round(x), 0);
            const { data } = copy.getImageData(0, 0, 1, view.canvas.height);
            const at = (i) => 4 * Math.floor(view.y(i - 179));
            return Array.from({ length: 359 }, (_, i) => [...data.subarray(at(i), at(i) + 4)]);"""
        return np.array(self.run(script, time))

    def track_at(self, time):
        """The azimuths at which the direction view is coloured."""
        pixels = self.pixels(time)
        return np.flatnonzero((np.ptp(pixels[:, :3], axis=1) > 100) & (pixels[:, 3] > 100)) - 179

    def decoded(self, stream, index):
        script = """const { player } = report, clip = player.clips.get(arguments[0])[arguments[1]];
            return player.decode(clip).then((b) => [clip.start, [...b.getChannelData(0)]]);"""
        start, samples = self.run(script, stream, index)
        return start, np.array(samples) / self.run("return report.recording.facts.gain")

    @property
    def time(self):
        return self.run("return report.player.time")


@pytest.fixture
def page(browser):
    """Whatever a test does, the console stays empty and nothing but the file is asked for."""
    yield Page(browser)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    by_the_page = [request for request in asked if request["documentURL"].startswith("file:")]
    assert {each["request"]["url"] for each in by_the_page} - {"data:,"} == {browser.current_url}
    assert browser.get_log("browser") == []


def test_names_topics_and_transcripts_stay_text(page, scene):
    page.open(scene)
    assert page.text("h1") == MARKUP + "\ufffd"
    for selector in ("title", "#summary", "#warnings", "#notes", "dt", "dd", ".said"):
        assert MARKUP in page.text(selector)
    assert page.text("#settings details") == "methodlimitinfrows[1, 2]\n[3, 4]"
    assert page.run("return document.images.length") == 0
    policy = page.find("meta[http-equiv=Content-Security-Policy]").get_attribute("content")
    assert policy.startswith("default-src 'none';") and "unsafe" not in policy


def test_a_click_seeks_and_the_views_follow(page, scene):
    page.open(scene).point_at(8).click().perform()
    assert page.time == pytest.approx(8, abs=0.05)
    assert page.find("#polar").accessible_name == "Speaker 1 at \u2212150°"
    page.find(".said:last-child").click()
    assert page.time == LATER + 1
    assert page.text(".said.current").endswith("later")
    assert page.text("#clock") == "2023-11-15 00:13:21.000 UTC · 1700007201.000 s"
    script = """const canvas = document.getElementById("polar"), { width } = canvas;
        return [...canvas.getContext("2d").getImageData(width - 40, width / 2 + 9, 1, 1).data];"""
    assert page.run(script) == pytest.approx(255 * np.array([*colour(2), 1]), abs=1)  # on the right
    page.point_at(LATER / 2).click().perform()
    assert page.find("#polar").accessible_name == "No audio here"


def test_what_sounds_is_the_chosen_stream_at_the_playhead_across_a_join(page, scene):
    page.open(scene).find("#speakers tr:nth-child(2) button").click()
    page.until("report.player.time > 0.05")
    script = """const { player } = report;
        const tap = new AnalyserNode(player.context, { fftSize: 32768 });
        player.output.connect(tap);
        player.seek(14.6);
        while (player.time < 15.3) await new Promise((done) => setTimeout(done, 10));
        await player.context.suspend();
        const played = new Float32Array(32768);
        tap.getFloatTimeDomainData(played);
        return [player.time, [...played.slice(-9600)], report.recording.facts.gain];"""
    time, played, gain = page.run(f"return (async () => {{ {script} }})()")
    start = correlate(SAMPLES[:, 1], played, "valid").argmax()
    assert (start + len(played)) / RATE == pytest.approx(time, abs=0.02)
    assert snr(np.array(played) / gain, SAMPLES[start:, 1][: len(played)] / 2) > 10


@pytest.mark.parametrize("codecs", [codec.CODECS, codec.CODECS[1:], ()], ids=["mp3", "ogg", "flac"])
@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_every_codec_decodes_to_the_sample(page, tmp_path, monkeypatch, codecs, rate):
    monkeypatch.setattr(codec, "CODECS", codecs)
    monkeypatch.setattr(codec, "_LONG", -1)  # compressed as hard as an hour is
    steps = steps_of(SAMPLES[:8000], LATER * rate, rate=rate)
    tool.write_page(tmp_path / "page.html", SQUARE, steps, rate=rate)
    start, samples = page.open(tmp_path / "page.html").decoded(0, 0)
    assert start == LATER
    assert correlate(samples, SAMPLES[:8000, 0]).argmax() == 8000 - 1
    assert snr(samples, SAMPLES[:8000, 0]) > 10


def test_the_keys_step_and_play_over_a_gap_to_the_end(page, scene):
    keys = webdriver.Keys
    page.open(scene).keys(keys.RIGHT, keys.RIGHT, keys.LEFT)
    assert page.time == 1
    page.keys("n")
    assert page.time == LATER
    page.keys(keys.LEFT)
    assert page.time == 16
    page.run("report.player.seek(16.9)")
    page.keys(" ")
    page.until(f"report.player.time > {LATER}")
    page.run(f"report.player.seek({LATER + 2.9}); report.player.play()")
    page.until("!report.player.playing")
    assert (page.text("#time"), page.text("#play")) == ("2:00:03.00 / 2:00:03.00", "Play")


def test_a_track_wraps_behind_the_array_and_stands_still_in_the_fixed_frame(page, scene):
    page.open(scene)
    assert page.track_at(2).mean() == pytest.approx(150, abs=2)
    assert page.track_at(12).mean() == pytest.approx(-110, abs=2)
    for time in (4.96, 4.98, 5, 5.02, 5.04):
        assert np.abs(page.track_at(time)).min() > 170
    page.find("#frame option[value=fixed]").click()
    assert page.track_at(12).mean() == pytest.approx(130, abs=2)
    page.run("report.views[1].paintTracks = () => {}; report.views[1].draw()")
    pixels = page.pixels(12)
    measured = np.flatnonzero((pixels[:, 0] < 100) & (pixels[:, 3] > 30)) - 179
    assert measured.mean() == pytest.approx(130, abs=2)


def test_zooming_and_dragging_move_the_view_and_not_the_playhead(page, scene):
    page.open(scene).run("report.player.seek(8)")
    page.keys("++")
    in_view = "return [0, 1].map((share) => report.timeline.timeAt(share))"
    assert page.run(in_view) == pytest.approx([6, 11.5])
    page.point_at(9).click_and_hold().move_by_offset(-200, 0).release().perform()
    assert page.run(in_view) == pytest.approx([7.55, 13.05], abs=0.05)
    assert page.time == 8


@pytest.mark.parametrize("scale", [1e-4, 32768])
def test_the_channels_faults_are_named_at_any_scale(page, tmp_path, scale):
    samples = np.random.default_rng(0).normal(0, 0.1, (2 * RATE, 6))
    samples[:, 5] = 0
    samples[:8192, 1] = np.clip(10 * samples[:8192, 1], -1, 1)
    samples[RATE:, 2] = 0
    samples[:, 4] = samples[:, 3]
    array = MicrophoneArray(np.eye(5, 3) + np.arange(5)[:, None] / 9, [1, 2, 3, 4, 5], 7)
    samples *= scale
    steps = [*steps_of(samples[:RATE]), *steps_of(samples[RATE:], RATE, dead=(2,))]
    tool.write_page(tmp_path / "page.html", array, steps)
    rows = page.open(tmp_path / "page.html").find("#channels tbody").text.replace("\u2212", "-")
    level, loud = (round(20 * np.log10(samples[:, c].std())) for c in (0, 1))
    assert rows.splitlines() == [
        f"1 {level} dB good",
        f"2 {loud} dB clipped for 0.5 s",
        f"3 {level - 3} dB dead for 1.0 s",
        f"4 {level} dB good",
        f"5 {level} dB a copy of channel 4 for 2.0 s",
        "7 (playback) none good",
    ]


@pytest.mark.parametrize("seconds", [0, 1])
def test_an_empty_result_says_so(page, tmp_path, seconds):
    steps = steps_of(np.zeros((seconds * RATE, 4)))
    tool.write_page(tmp_path / "page.html", SQUARE, steps, start_time=12.5)
    assert page.open(tmp_path / "page.html").find("#nobody").text.startswith("Nobody spoke")
    assert page.text("#clock") == "clock 12.500 s"
    assert not page.find("#words").is_displayed() and not page.find("#frame").is_displayed()


def test_it_fits_a_phone(page, scene):
    assert page.open(scene, 360).run("return document.documentElement.scrollWidth") == 360
    page.point_at(8).click().perform()
    assert page.time == pytest.approx(8, abs=0.15)


def test_several_arrays_get_a_floor_plan_and_directions_from_each(page, tmp_path):
    array, audio = take(tmp_path, LEFT, RIGHT | {"name": MARKUP})
    assert main(["separate", str(audio), f"--array={array}", f"--out={tmp_path}", "--report"]) == 0
    page.open(tmp_path / "report.html")
    for selector in ("#viewpoint", "#settings"):
        assert MARKUP in page.text(selector)
    assert page.text("#channels tbody td") == "0 (left)"
    assert page.find("#channels tr:last-child td").get_property("title") == MARKUP
    for index, y in enumerate((0.6, -0.6)):
        page.find(f"#viewpoint option[value='{index}']").click()
        bearing = np.degrees(np.arctan2(TALKER[1] - y, TALKER[0]))
        assert np.median(page.track_at(2)) == pytest.approx(bearing, abs=3)
        heaviest = page.run("""const { recording } = report, sums = new Float32Array(240);
            recording.sumSectors(sums, 0, recording.blocks, false);
            return sums.indexOf(Math.max(...sums));""")
        assert 1.5 * heaviest - 180 == pytest.approx(bearing, abs=3)
    page.point_at(2).click().perform()
    cell = page.text("#speakers tr:nth-child(2) td:nth-child(3)").replace("\u2212", "-")
    assert [float(each) for each in cell.split(",")][:2] == pytest.approx(TALKER[:2], abs=0.15)


def test_the_ellipse_lies_along_the_uncertainty_and_turns_with_the_frame(page, tmp_path):
    track = at((1, 0, 0), along((1, 1, 0), 0.5))
    steps = [
        replace(step, tracks=replace(step.tracks, tracks=(track,)))
        for step in steps_of(np.tile(SAMPLES[:RATE], 2), 0, lambda _: {}, lambda t: 90 * (t > 0.1))
    ]
    tool.write_page(tmp_path / "report.html", load_array(group_file(tmp_path)), steps)
    page.open(tmp_path / "report.html").point_at(0.5).click().perform()

    def coloured(*point):
        script = """const view = report.views[4], pen = new OffscreenCanvas(1, 1).getContext("2d");
            pen.drawImage(view.canvas, ...view.at(arguments[0]).map((pixel) => -Math.round(pixel)));
            return [...pen.getImageData(0, 0, 1, 1).data];"""
        tool.settle(page.browser)
        return np.ptp(page.run(script, point)[:3]) > 60

    assert (coloured(1.6, 0.6), coloured(1.6, -0.6), coloured(1.8, 0.8)) == (True, False, False)
    assert page.find("#polar").get_attribute("aria-label") == "Speaker 1 at x 1.0 m, y 0.0 m"
    page.find("#frame option[value=fixed]").click()
    assert (coloured(-0.6, 1.6), coloured(0.6, 1.6)) == (True, False)
