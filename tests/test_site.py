"""The manual as `make docs` builds it, in a browser and with no network."""

from pathlib import Path

import pytest
from selenium.webdriver.support.wait import WebDriverWait

import phasecut_inpaint as pc
import phasecut_solvers as ps

SITE = Path(__file__).parents[1] / "build/site"
pytestmark = pytest.mark.skipif(not (SITE / "index.html").exists(), reason="run `make docs` first")


def shown(browser, page, selector):
    browser.get(f"{SITE.as_uri()}/{page}")
    return WebDriverWait(browser, 30).until(lambda b: b.find_elements("css selector", selector))


@pytest.mark.parametrize("page", ["mathematics.html", "lessons/4_duality.html"])
def test_mathematics_is_rendered_from_local_files(browser, page):
    assert len(shown(browser, page, "mjx-container[display]")) >= 3
    assert browser.find_elements("css selector", "mjx-merror, [src^=http], link[href^=http]") == []


def test_a_lesson_shows_its_outputs(browser):
    figures = shown(browser, "lessons/2_lift_and_relax.html", ".cell_output img")
    assert all(figure.get_property("naturalWidth") > 200 for figure in figures)


def test_search_finds_a_lesson(browser):
    found = shown(browser, "search.html?q=Slater", "ul.search a")
    assert any("4_duality" in link.get_property("href") for link in found)


def test_the_reference_has_every_public_name_and_no_other_member(browser):
    listed = {entry.get_property("id") for entry in shown(browser, "api.html", "dt.sig")}
    for package in (pc, ps):
        for name in package.__all__:
            assert f"{getattr(package, name).__module__.split('.')[0]}.{name}" in listed
    members = {name.split(".")[2] for name in listed if name.startswith("phasecut_solvers.SDP.")}
    assert members == set(ps.SDP.listed)
