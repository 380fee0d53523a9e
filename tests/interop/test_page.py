"""The page, in headless Chromium. With NMF_SCREENSHOTS set to a folder, it saves what it sees."""

import base64
import io
import itertools
import json
import os
import shutil
import subprocess
import time
import unittest
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from nginx import documented, proxying
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

from bench import field_data
from bench.planted import planted
from bench.receiver import receiving
from bench.service import TARGET, data_directory, serving

MARKUP = "<img src=x onerror=alert(1)>"
TABLE = f",a,{MARKUP},c\n{MARKUP},1,2,4\ny,2,NA,8\nz,5,1,0\nt,1,1,1\n"


class Page(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.directory = cls.enterClassContext(data_directory())
        options = webdriver.ChromeOptions()
        for flag in (
            "--headless",
            "--hide-scrollbars",
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--no-proxy-server",
            "--disable-background-networking",
        ):
            options.add_argument(flag)
        options.accept_insecure_certs = True
        options.add_experimental_option("prefs", {"download.default_directory": str(cls.directory)})
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        # With the driver named, Selenium downloads nothing.
        driver = webdriver.ChromeService(shutil.which("chromedriver") or "chromedriver")
        cls.browser = cls.enterClassContext(webdriver.Chrome(options, driver))

    def start(self, **settings):
        self.service = self.enterContext(serving("debug", **settings))
        self.addCleanup(self.leave)
        self.look(1280, "light")

    def leave(self):
        """A refusal by the service is in the log too. Anything else is a fault of the page."""
        self.browser.get("about:blank")
        log = self.browser.get_log("browser")
        self.assertEqual([entry for entry in log if entry["source"] != "network"], [])

    def open(self, path):
        self.browser.get(self.service.url + path)

    def look(self, width, scheme, height=900):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", media)

    def until(self, check):
        return WebDriverWait(self.browser, 60, 0.05, [StaleElementReferenceException]).until(
            lambda _: check()
        )

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def find(self, selector, text=""):
        return self.until(
            lambda: next(
                (e for e in self.all(selector) if e.is_displayed() and text in e.text), None
            )
        )

    def screenshot(self, name):
        """Also checks that nothing sticks out sideways."""
        width, scroll_width, height = self.browser.execute_script(
            "const page = document.documentElement;"
            "return [page.clientWidth, page.scrollWidth, page.scrollHeight]"
        )
        self.assertLessEqual(scroll_width, width, name)
        if folder := os.environ.get("NMF_SCREENSHOTS"):
            self.browser.execute_script("scrollTo(0, 0)")
            clip = {"x": 0, "y": 0, "width": width, "height": min(height, 3000), "scale": 1}
            shot = self.browser.execute_cdp_cmd(
                "Page.captureScreenshot", {"clip": clip, "captureBeyondViewport": True}
            )
            (Path(folder) / f"{name}.png").write_bytes(base64.b64decode(shot["data"]))

    def choose_file(self, name, content):
        (self.directory / name).write_text(content)
        self.until(lambda: self.all("#file"))[0].send_keys(str(self.directory / name))

    def download(self, name):
        file = self.directory / name
        file.unlink(missing_ok=True)
        # Chromium drops the eleventh download within a second.
        time.sleep(0.12)
        if file.suffix == ".svg":
            self.find(f"[aria-label='Save {file.stem} as SVG']").send_keys(Keys.ENTER)
        else:
            self.find("a.button", name).send_keys(Keys.ENTER)
        self.until(lambda: file.exists() and file.stat().st_size)
        return file.read_bytes()

    def test_from_upload_to_download_by_keyboard(self):
        self.start()
        self.open("/")
        self.screenshot("empty")
        self.choose_file("bad.csv", "a,b\n1,2\n3,oops\n5,6\n")
        self.find(".note.error", "line 3, column 2")
        self.choose_file("table.csv", TABLE)
        self.find("th", MARKUP)
        self.find("p.soft", 'separator ","')
        self.find("summary", "More options").send_keys(Keys.ENTER)
        Select(self.find("[name=loss]")).select_by_visible_text("kl")
        self.screenshot("read")
        self.find("#rank").send_keys(Keys.CONTROL, "a", Keys.NULL, "9", Keys.ENTER)
        self.find(".note.error", "min(m, n) = 3")
        self.browser.switch_to.active_element.send_keys(
            Keys.BACKSPACE, "2", Keys.TAB, f"it's {MARKUP}", Keys.ENTER
        )

        self.find("h1", f"it's {MARKUP}")
        self.find("#components li", MARKUP)
        self.find(".note", "1 of the 12 cells are missing")
        self.find("#jobs a", MARKUP)
        self.assertEqual(self.all("main img, aside img"), [])
        (job,) = self.service.jobs()
        self.assertEqual(
            self.download("w.csv"), self.service.send("GET", job["links"]["w"] + "?format=csv")
        )
        again = json.loads(subprocess.check_output(self.find("#curl").text + " -s", shell=True))
        self.assertEqual((again["params"], job["params"]["loss"]), (job["params"], "kl"))
        self.assertNotIn("max_iterations", self.find("#curl").text)

    def test_a_source_is_named_and_streamed(self):
        self.start(source_urls=self.directory.as_uri())
        (self.directory / "v.csv").write_text("1;2;4\n2;4;8\n")
        self.open("/")
        self.find("summary", "Too large to upload?").click()
        self.find("#source").send_keys((self.directory / "v.csv").as_uri(), Keys.ENTER)
        self.find("summary", "More options").click()
        Select(self.find("[name=stream]")).select_by_visible_text("true")
        self.screenshot("source")
        self.find("#rank").send_keys("1", Keys.ENTER)
        self.find("section.card", "2 × 3, streamed from the disk")

    def test_the_example_in_every_look(self):
        self.start()
        self.open("/")
        self.find("#example").click()
        self.find("#components li", "tortillas")
        self.assertEqual(len(self.all(".component")), 5)
        self.find("#jobs .status", "succeeded")
        backgrounds = set()
        for width, scheme in ((1280, "light"), (1280, "dark"), (375, "light")):
            self.look(width, scheme)
            self.until(
                lambda: self.browser.execute_script(
                    "const chart = document.querySelector('#convergence .chart');"
                    "return chart.viewBox.baseVal.width == chart.parentNode.clientWidth"
                )
            )
            self.screenshot(f"example-{width}-{scheme}")
            backgrounds.add(self.find("body").value_of_css_property("background-color"))
        self.assertEqual(len(backgrounds), 2)

    def test_running_jobs_are_followed_compared_and_cancelled(self):
        self.start(workers="2")
        matrix = self.service.upload(np.random.default_rng(0).random((400, 300)))
        request = {"matrix_id": matrix, "rank": 20, "tol": 0, "max_iterations": 10**12}
        jobs = [self.service.submit(request | {"solver": name}) for name in ("mu", "apbb2")]
        self.open(f"/#job/{jobs[0]['id']}")

        def line():
            return self.find("polyline").get_attribute("points")

        first = self.until(line)
        self.until(lambda: line() != first)
        self.screenshot("running")
        self.find("#cancel").click()
        self.find("main .status", "cancelled")
        self.find("#jobs button[aria-label^=Cancel]").click()
        self.until(lambda: len(self.all("#jobs .status.cancelled")) == 2)

        for box in self.all("#jobs [type=checkbox]"):
            box.send_keys(Keys.SPACE)
        self.find("#compare").send_keys(Keys.ENTER)
        self.find(".legend", "apbb2")
        self.until(lambda: len(self.all("polyline")) == 2)
        Select(self.find("[aria-label='Horizontal axis']")).select_by_value("seconds")
        self.find(".chart text", "seconds")
        Select(self.find("[aria-label=Measure]")).select_by_value("excess")
        self.screenshot("compare")

    def test_a_survey_and_a_tall_matrix(self):
        self.start()
        rng = np.random.default_rng(0)
        v = rng.random((100_000, 3)) ** 3 @ rng.random((3, 12)) ** 3 + 0.02 * rng.random(
            (100_000, 12)
        )
        request = {
            "matrix_id": self.service.upload(v),
            "ranks": "2..4",
            "restarts": 3,
            "max_iterations": 15,
        }
        self.open(f"/#job/{self.service.run(request)['id']}")
        self.find("h2", "is suggested")
        self.until(lambda: len(self.all("#curves polyline")) == 5)
        self.assertEqual(self.find("#consensus canvas").get_attribute("width"), "12")
        self.assertEqual(self.find("#heatmaps canvas").get_attribute("height"), "480")
        self.screenshot("survey")

    def test_the_rank_is_found_and_the_parts_say_how_sure_they_are(self):
        self.start()
        self.open("/")
        rows = planted("Gaussian", 3, 0, (40, 30)).v
        rows[4] = 3 * rows[4, ::-1] + 1
        names = [MARKUP if at == 4 else f"r{at}" for at in range(len(rows))]
        lines = [",".join([name, *map(str, row)]) for name, row in zip(names, rows, strict=True)]
        self.choose_file("planted.csv", "\n".join(lines))
        self.find("summary", "More options").send_keys(Keys.ENTER)
        self.find("[name=bootstrap]").send_keys("5", Keys.ENTER)
        self.find("h2", "rank 3 is suggested")
        self.find("#components p", "found again in 100%")
        self.assertEqual(self.find("#diagnostics tbody th").text, MARKUP)
        (job,) = self.service.jobs()
        expected = self.service.send("GET", job["links"]["h"] + "?format=csv&quantile=0.95")
        self.assertEqual(self.download("h_q95.csv"), expected)
        self.screenshot("study")

    def test_a_catalogue_names_the_components(self):
        self.start()
        job = self.service.run({"matrix": [[1, 2], [2, 4], [0, 0]], "rank": 1})
        self.open(f"/#job/{job['id']}")
        (self.directory / "whole").write_text(f"other,{MARKUP}\n0,3\n1,6\n1,0\n")
        (self.directory / "short").write_text("1,0,2,2\n" * 7)
        self.find("#catalogue").send_keys(str(self.directory / "whole"))
        self.find("p.match", f"Most like {MARKUP}, at a cosine of 1.000")
        self.screenshot("catalogue")
        self.find("#catalogue").send_keys(str(self.directory / "short"))
        self.find(".note.error", "too few labels")
        self.until(lambda: not self.service.get("/matrices")["items"])

    def drawing(self, name, tag):
        """The elements of one kind in a saved figure."""
        return ElementTree.fromstring(self.download(f"{name}.svg")).findall(f".//{{*}}{tag}")

    def open_fit(self, v, rows, cols=None, **params):
        matrix = {"data": v.tolist(), "row_labels": rows, "col_labels": cols}
        job = self.service.run({"matrix": matrix, "rank": 2, **params})
        self.open(f"/#job/{job['id']}")
        self.find("#curl", job["matrix"]["id"])
        return job

    def test_a_signature_has_its_bars_in_the_usual_order_however_it_is_labelled(self):
        self.start()
        changes = ["C>A", "C>G", "C>T", "T>A", "T>C", "T>G"]
        kinds = list(itertools.product(changes, "ACGT", "ACGT"))
        v = field_data.signatures(np.random.default_rng(0), 2, 20).v
        for spell in (lambda c, a, b: f"{a}[{c}]{b}", lambda c, a, b: f"{c} {a}{c[0]}{b}"):
            job = self.open_fit(v, [spell(*kind) for kind in kinds[::-1]], preset="signatures")
            bars = [bar for bar in self.drawing("part_1", "rect") if len(bar)]
            heights, part = (
                [float(bar.get("height")) for bar in bars],
                self.service.factor(job, "w"),
            )
            np.testing.assert_allclose(heights / np.sum(heights), part[::-1, 0], atol=1e-9)
            self.assertEqual(len({bar.get("fill") for bar in bars}), 6)
        self.screenshot("signatures")

    def test_spectra_are_lines_and_numbered_items_are_not(self):
        self.start()
        g, labels = np.random.default_rng(0), [f"{400 + 5 * at} nm" for at in range(100)]
        self.open_fit(field_data.unmixing(g, 2, 50).v, labels)
        (line,) = self.drawing("part_2", "polyline")
        self.assertEqual(len(line.get("points").split()), 100)
        self.screenshot("spectra")
        self.open_fit(g.random((100, 50)), [str(at) for at in range(100)])
        self.assertEqual(len(self.all("#components ol")), 2)

    def test_a_source_has_its_intervals_and_a_line_that_breaks_between_campaigns(self):
        self.start()
        problem, _ = field_data.sources(np.random.default_rng(0), 2, 56)
        dates = [f"{day}/{month}/2020" for month in (2, 9) for day in range(1, 29)]
        species = [MARKUP, "bell\a", *(f"species {at}" for at in range(28))]
        self.open_fit(problem.v, dates, species, preset="sources", restarts=2, bootstrap=5)
        lines = self.drawing("part_1", "line")
        self.assertEqual(sum(line.get("class") == "interval" for line in lines), 30)
        self.assertIn(MARKUP, self.drawing("part_1", "title")[0].text)
        self.assertEqual(len(self.drawing("usage_1", "polyline")), 2)
        self.assertIn("2020-09-28", [text.text for text in self.drawing("usage_1", "text")])
        self.screenshot("sources")

    def test_the_kind_of_data_is_asked_for_and_every_figure_is_saved(self):
        self.start()
        self.open("/")
        self.choose_file("baskets.csv", (TARGET.parent / "examples/baskets.csv").read_text())
        Select(self.find("[name=preset]")).select_by_visible_text("Word counts in documents")
        self.find("#rank").send_keys(Keys.ENTER)
        self.find("a.button", "w.csv")
        self.find("#curl", '"preset":"topics"')
        headings = [heading.text for heading in self.all("main h2")]
        self.assertEqual(headings[:2], ["Parts", "Usages"])
        self.assertIn("Convergence", headings)
        names = [button.get_attribute("aria-label").split()[1] for button in self.all(".save")]
        self.assertLessEqual({"markers_5", "usages", "w", "error", "convergence"}, set(names))
        self.assertRegex(self.drawing("w", "image")[0].get("href"), "^data:image/png")
        for name in names:
            self.assertGreater(len(self.drawing(name, "*")), 1, name)
            self.assertNotIn(b"var(--", (self.directory / f"{name}.svg").read_bytes())

    def pictures(self, job, shape):
        self.open(f"/#job/{job['id']}")
        self.find("#curl", job["matrix"]["id"])
        self.find("#shape").send_keys(Keys.CONTROL, "a", Keys.NULL, shape, Keys.ENTER)
        self.find("#pictures canvas")
        return np.array(
            self.browser.execute_script(
                "return [...document.querySelectorAll('#pictures canvas')].map((c) =>"
                "[...c.getContext('2d').getImageData(0, 0, c.width, c.height).data])"
            )
        )[:, ::4]

    def test_a_stack_of_images_is_shown_as_pictures_unasked(self):
        self.start()
        stack = self.service.upload(np.random.default_rng(0).random((20, 4, 3)))
        self.open(f"/#job/{self.service.run({'matrix_id': stack, 'rank': 2})['id']}")
        picture = self.find("#pictures canvas")
        self.assertEqual([picture.get_attribute(side) for side in ("height", "width")], ["4", "3"])

    def test_pictures_are_the_columns_of_w(self):
        self.start()
        job = self.service.run(
            {"matrix": np.random.default_rng(0).random((12, 9)).tolist(), "rank": 2}
        )
        w = np.load(io.BytesIO(self.service.download(job)[0]))
        np.testing.assert_allclose(self.pictures(job, "4x3"), 255 * (w / w.max(0)).T, atol=0.51)

    @unittest.skipUnless(os.environ.get("NMF_TEST_DATA"), "set NMF_TEST_DATA for the faces")
    def test_smoothing_shows_sparser_faces(self):
        self.start()
        faces = self.service.upload(
            np.load(Path(os.environ["NMF_TEST_DATA"]) / "bench/orl_small.npy")
        )
        black = []
        for theta in (0, 0.7):
            job = self.service.run(
                {"matrix_id": faces, "rank": 25, "theta": theta, "max_iterations": 200}
            )
            black.append(np.mean(self.pictures(job, "56×46") == 0))
            self.screenshot(f"faces-{theta}")
        self.assertGreater(black[1], 1.5 * black[0])

    def test_a_key_is_asked_for_and_then_serves_everything(self):
        self.start(api_keys="right")
        self.open("/")
        self.find("dialog input").send_keys("wrong", Keys.ENTER)
        self.find("dialog .error", "not one of")
        self.screenshot("key")
        self.find("dialog input").send_keys("right", Keys.ENTER)
        self.find("#example").click()
        self.assertIn(b"tortillas", self.download("w.csv"))
        self.open("/docs")
        self.find("h2", "POST /jobs")
        self.find("#JobForm th", "l1_w")
        self.screenshot("docs")

    def test_everything_works_under_a_prefix(self):
        receiver = self.enterContext(receiving())
        self.start(**receiver.settings())
        url, _ = self.enterContext(proxying(self.service, documented()))
        self.browser.get(url)
        self.find("#example").click()
        self.assertIn(b"tortillas", self.download("w.csv"))
        self.find("#curl", f"{url}/jobs")
        hook = {"callback_url": f"{receiver.url}/hooks"}
        job = self.service.submit({"matrix": [[1, 2], [3, 4]], "rank": 1} | hook)
        self.find(f"#jobs a[href$='{job['id']}']").click()
        self.find("#view", "delivered")
        self.find("nav a", "API").click()
        self.find("h2", "POST /jobs")
        log = self.browser.get_log("browser")
        self.assertEqual(log, [])

    def test_only_an_application_at_a_listed_origin_can_call(self):
        listed, other = (self.enterContext(receiving()) for _ in range(2))
        script = """
            const [url, done] = arguments;
            const headers = { Authorization: "Bearer k", Prefer: "wait=60" };
            (async () => {
                const body = JSON.stringify({ matrix: [[1, 2], [3, 4]], rank: 1 });
                const posted = await fetch(`${url}/jobs`, { method: "POST", headers, body });
                const job = url + posted.headers.get("Location");
                const w = await fetch(`${job}/w`, { headers });
                const deleted = await fetch(job, { method: "DELETE", headers });
                const missing = await (await fetch(job, { headers })).json();
                return [w.headers.has("ETag"), deleted.status, missing.code];
            })().then(done, (error) => done(error.name));
        """
        for keys in ({}, {"api_keys": "k"}):
            with serving("debug", cors_origins=f"{listed.url}/", **keys) as service:
                for site, outcome in ((listed, [True, 204, "not_found"]), (other, "TypeError")):
                    site.answer = lambda _: (200, {"Content-Type": "text/html"})
                    self.browser.get(site.url)
                    self.assertEqual(
                        self.browser.execute_async_script(script, service.url), outcome
                    )
        self.browser.get_log("browser")
