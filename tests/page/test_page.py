"""The page in headless Chromium, on two real replicas. One module, so that one browser does."""

import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.api.support import ENABLED, TOKEN, Api
from tests.deploy.tools import tool
from tests.harness.deployment import Deployment
from tests.harness.waiting import wait_until
from tests.service.support import insert

pytestmark = pytest.mark.xdist_group("page")

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script>'
HOSTILE = [MARKUP, "__proto__", "constructor", "a&b=c#d%2F+ e", "\u202egpj\n", "x" * 900, "節😀"]


def vertex(graph, name, **terms):
    return {"op": "vertex", "graph": graph, "id": name, **terms}


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    directory = tmp_path_factory.mktemp("page")
    with Deployment(broker.bootstrap_servers, directory, partitions=2, **ENABLED) as d:
        first, _ = d.start(), d.start()
        for n, graph in enumerate(("star", "live")):
            star = [insert("hub", leaf, graph=graph) for leaf in "abc"]
            d.send([vertex(graph, "hub", cost=0.5, capacity=2), *star], partition=n)
        odd = [insert(MARKUP, name, graph=MARKUP) for name in HOSTILE]
        odd += [insert(MARKUP, "__proto__", graph=MARKUP, id=MARKUP)]
        odd += [{"op": "insert", "graph": MARKUP, "id": "wide", "vertices": HOSTILE[:4]}]
        d.send([*odd, {"op": MARKUP}], partition=0)
        hubs = [vertex("large", f"hub {h}", cost=1 + h / 10, capacity=15) for h in range(40)]
        spokes = [
            insert(f"hub {h}", f"{h}-{n}", graph="large") for h in range(40) for n in range(40)
        ]
        d.send(hubs + spokes, partition=1)
        wait_until(lambda: all(len(each.partitions()) == 1 for each in d.workers), "the shares")
        api = Api(first.port, "v2")
        wait_until(lambda: api.ask("graph", graph="large")[1].get("edges") == 1600, "the input")
        yield d


@pytest.fixture(scope="module")
def tab():
    """A new one takes longer than most of these tests."""
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=tool("chromium"), args=QUIET).new_page()
        faults, urls = [], []
        tab.on("pageerror", lambda error: faults.append(error.stack))
        tab.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
        tab.on("request", lambda request: urls.append(request.url))
        yield tab, faults, urls


@pytest.fixture
def page(tab):
    """Fails on a script's error, a breach of the policy, another host, or a token in a URL."""
    page, faults, urls = tab
    del faults[:], urls[:]
    page.set_viewport_size({"width": 1000, "height": 700})
    yield page
    urls.append(page.url)
    page.evaluate("sessionStorage.clear()")
    page.goto("about:blank")
    assert faults == []
    assert [url for url in urls if TOKEN in url or not url.startswith("http://127.0.0.1:")] == []


def enter(page, token):
    expect(page.get_by_label("API token", exact=True)).to_be_focused()
    page.keyboard.type(f"{token}\n")


def visit(page, site, **choice):
    page.goto(f"{site.workers[0].url}/#{urlencode(choice)}")
    enter(page, TOKEN)
    expect(page.locator("#drawing .vertex").first).to_be_visible()


def ask_now(page):
    """As when the user comes back to the tab. It spares the wait for the next round."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def find(page, name):
    page.get_by_label("Find a vertex").fill(name)
    page.keyboard.press("Enter")


def figures(page, selector):
    names, values = (page.locator(f"{selector} {tag}").all_text_contents() for tag in ("dt", "dd"))
    return dict(zip(names, values, strict=True))


def test_it_needs_the_token_and_lists_both_replicas_graphs(page, site):
    policy = page.goto(site.workers[1].url).headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    enter(page, "wrong")
    expect(page.get_by_text("The service refuses that token.")).to_be_visible()
    enter(page, TOKEN)
    expect(page.locator("#graphs tbody tr")).to_have_count(4)
    row = page.locator("#graphs tr", has_text="star").locator("td")
    expect(row).to_have_text(["star", "3", "1", re.compile(r"1\.\d\d"), "0"])
    page.reload()
    expect(page.locator("#graph-name")).to_have_text("large")
    page.get_by_role("button", name="Forget token").click()
    expect(page.locator("#login")).to_be_visible()
    assert page.evaluate("sessionStorage.length + localStorage.length + document.cookie") == "0"


def test_changes_show_as_they_come(page, site):
    visit(page, site, graph="live")
    expect(page.locator(".vertex[aria-label='hub: 2 copies, 75% full']")).to_be_visible()
    hub = page.locator(".vertex:not(.bare)")
    assert page.evaluate(
        """hub => [...document.querySelectorAll(".served")].map((path) => {
            const [start, at] = [path.getPointAtLength(0), hub.transform.baseVal[0].matrix];
            return Math.round(Math.hypot(start.x - at.e, start.y - at.f));
        })""",
        hub.element_handle(),
    ) == [0, 0, 0], "the thick end of each edge is at the hub"
    site.send([insert("hub", leaf, graph="live") for leaf in "def"], partition=1)
    expect(hub).to_have_attribute("aria-label", "hub: 3 copies, 100% full")
    expect(page.locator(".edge.new")).to_have_count(3)
    expect(hub.locator(".pulse.up")).to_have_count(1)
    expect(page.locator("#deltas tbody tr").first).to_contain_text("hub+13")
    expect(page.locator("#chart")).to_have_attribute("aria-label", re.compile("from 1 to 1.5"))
    hub.click()
    expect(page.locator("#edges tbody tr")).to_have_count(6)
    terms = {"Copies": "3", "Load": "6", "Cost of a copy": "0.5", "Capacity": "2"}
    assert terms.items() <= figures(page, "#terms").items()
    site.send([{"op": "clear", "graph": "live"}], partition=1)
    api = Api(site.workers[0].port, "v2")
    wait_until(lambda: api.ask("graph", graph="live")[0] == 404, "the graph to go")
    ask_now(page)
    expect(page.locator("#shows")).to_have_text("There is no such graph.")
    expect(page.locator("#drawing .vertex")).to_have_count(0)


def test_a_large_graph_shows_its_costliest_and_a_neighbourhood(page, site):
    visit(page, site, graph="large")
    expect(page.locator("#shows")).to_contain_text("The costliest vertices and")
    expect(page.locator("#costliest tbody tr").first).to_contain_text("hub 39")
    find(page, "nobody")
    expect(page.locator("#vertex-note")).to_have_text("There is no such vertex.")
    find(page, "hub 3")
    expect(page.locator("#shows")).to_have_text("The neighbourhood of hub 3: 40 of 1,600 edges.")
    expect(page.locator("#drawing .vertex")).to_have_count(41)


def test_hostile_ids_stay_text(page, site):
    visit(page, site, graph=MARKUP)
    expect(page.locator("#graph-name")).to_have_text(MARKUP)
    expect(page.locator("#drawing .vertex")).to_have_count(len(HOSTILE))
    expect(page.locator("#letters")).to_contain_text("unknown_op")
    expect(page.locator("#letters code")).to_contain_text("<img src=x")
    find(page, MARKUP)
    expect(page.locator("#edges tbody tr")).to_have_count(len(HOSTILE) + 2)
    for name in HOSTILE[1:]:
        shown = name.replace("\u202e", r"\u{202e}").replace("\n", r"\u{a}")
        page.locator("#edges").get_by_title(shown, exact=True).first.click()
        expect(page.locator("#vertex-name")).to_have_attribute("title", shown)
        expect(page.locator("#terms")).to_be_visible()
        page.go_back()
    expect(page.locator("#vertex-name")).to_have_text(MARKUP)
    assert page.locator("main img, main script").count() == 0
    assert page.title().startswith("<img")


def test_the_keyboard_reaches_a_graph_a_vertex_and_its_neighbour(page, site):
    def tab_to(selector):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"Tab does not reach {selector}")

    visit(page, site, graph=MARKUP)
    tab_to("#graphs button[title=star]")
    page.keyboard.press("Enter")
    expect(page.locator("#graph-name")).to_have_text("star")
    tab_to(".vertex[aria-label^=hub]")
    for key in ("ArrowLeft", "ArrowUp", "ArrowRight"):
        if page.locator(".vertex.bare:focus").count() == 0:
            page.keyboard.press(key)
    leaf = page.locator(".vertex.bare:focus .label").text_content()
    page.keyboard.press("Enter")
    expect(page.locator("#vertex-name")).to_have_text(leaf)
    expect(page.locator(".vertex.chosen")).to_be_focused()
    tab_to("#edges button")
    page.keyboard.press("Enter")
    expect(page.locator("#edges tbody tr")).to_have_count(3)
    page.keyboard.press("Escape")
    expect(page.locator("#vertex-name")).to_have_text("Costliest vertices")


def luminance(colour):
    shares = [int(part) / 255 for part in re.findall(r"\d+", colour)[:3]]
    linear = [s / 12.92 if s <= 0.04045 else ((s + 0.055) / 1.055) ** 2.4 for s in shares]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


def test_it_fits_a_narrow_screen_and_reads_in_light_and_dark(page, site):
    page.set_viewport_size({"width": 340, "height": 700})
    visit(page, site, graph=MARKUP, vertex="x" * 900)
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        card = luminance(page.locator("#list").evaluate("e => getComputedStyle(e).backgroundColor"))
        assert (card > 0.5) == (scheme == "light")
        texts = page.locator("main :is(h3, dt, td, th, .id, .note, .bad)")
        for colour in set(texts.evaluate_all("all => all.map((e) => getComputedStyle(e).color)")):
            darker, lighter = sorted([card + 0.05, luminance(colour) + 0.05])
            assert lighter / darker >= 4.5, (scheme, colour)


def test_it_says_when_there_is_no_graph_and_when_a_replica_or_the_service_is_silent(page, site):
    """It uses the site up, so it comes last."""
    for n in range(2):
        names = "star", "live", "large", MARKUP
        site.send([{"op": "clear", "graph": name} for name in names], partition=n)
    api = Api(site.workers[0].port, "v2")
    wait_until(lambda: not api.get("graphs")["graphs"], "the graphs to go")
    page.goto(site.workers[0].url)
    enter(page, TOKEN)
    expect(page.get_by_text("No graphs yet")).to_be_visible()
    [theirs] = site.workers[1].partitions()
    site.workers[1].kill()
    ask_now(page)
    expect(page.locator("#warning")).to_contain_text(f"Partition {theirs} cannot be read")
    site.workers[0].kill()
    ask_now(page)
    expect(page.locator("#state")).to_have_text("Out of date")


def test_with_the_api_off_it_says_how_to_turn_it_on(page, deployment):
    worker = deployment.start()
    worker.wait_for(lambda: worker.get("/")[0] == 200, "the page")
    page.goto(worker.url)
    expect(page.locator("#off")).to_be_visible()
    expect(page.locator("#off")).to_contain_text("streamcover run --api-enabled")
