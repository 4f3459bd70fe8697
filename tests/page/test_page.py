"""The page in headless Chromium, on two real replicas. One module, so that one browser does."""

import re
import unicodedata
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
WORKERS = [f"probe-eu-west-1a-{n:02}" for n in range(1, 13)]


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
        # The first worker is free but limited, and the second is drained.
        limits = dict(zip(WORKERS, (3, 0), strict=False))
        fleet = [
            vertex("jobs", name, cost=n, capacity=10, max_copies=limits.get(name))
            for n, name in enumerate(WORKERS)
        ]
        jobs = [
            {"op": "insert", "graph": "jobs", "id": f"shop-{n}.example", "vertices": WORKERS}
            for n in range(400)
        ]
        d.send(fleet + jobs + hubs + spokes, partition=1)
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
    expect(page.locator("#drawing .vertex, #fleet tbody tr").first).to_be_visible()


def ask_now(page):
    """As when the user comes back to the tab. It spares the wait for the next round."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def find(page, name):
    page.get_by_label("Find a vertex or an edge").fill(name)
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
    expect(page.locator("#graphs tbody tr")).to_have_count(5)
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
    expect(page.locator("#found")).to_contain_text("No vertex or edge has that in its id.")
    find(page, "hub 3")
    expect(page.locator("#shows")).to_have_text("The neighbourhood of hub 3: 40 of 1,600 edges.")
    expect(page.locator("#drawing .vertex")).to_have_count(41)


def test_jobs_on_workers_show_as_a_list_with_limits_and_excess(page, site):
    def row(name):
        return page.locator("#fleet tr", has_text=name).locator("td")

    visit(page, site, graph="jobs")
    expect(page.locator("#fleet button")).to_have_text(WORKERS)
    expect(page.locator("#drawing")).to_be_hidden()
    first = [WORKERS[0], "3 of 3", "", "100%", "30", "0", "at its limit"]
    expect(row(WORKERS[0])).to_have_text(first)
    expect(row(WORKERS[1]).last).to_have_text("drained")
    assert row(WORKERS[0]).locator(".used").get_attribute("d").count("M") == 3
    # Without the limit all would be free, so only the limited bound certifies this cover.
    expect(page.locator("#figures")).to_contain_text("Bound within limits74Certified ratio1.00")
    expect(page.locator("#graphs tr", has_text="jobs").locator("td").nth(3)).to_have_text("1.00")
    row(WORKERS[0]).get_by_role("button").click()
    expect(page.locator("#served tbody tr")).to_have_count(30)

    site.send([insert(WORKERS[1], WORKERS[1], graph="jobs", id="pinned")], partition=1)
    expect(page.locator("#fleet tbody tr").first).to_contain_text("drained, 1 in excess")
    assert row(WORKERS[1]).locator(".over").get_attribute("d").count("M") == 1
    expect(page.locator("#figures")).to_contain_text(re.compile("Lower bound.*Excess1"))
    page.get_by_role("button", name="Drawing").click()
    expect(page.locator("#drawing .label")).to_have_count(len(WORKERS))
    assert sorted(page.locator("#drawing .label").all_text_contents()) == WORKERS


def test_search_finds_an_edge_by_part_of_its_id(page, site):
    visit(page, site, graph="jobs")
    page.get_by_label("Find a vertex or an edge").fill("A-1")
    expect(page.locator("#matches button")).to_have_text(WORKERS[9:])
    page.get_by_label("Find a vertex or an edge").fill("shop")
    expect(page.locator("#found")).to_contain_text("There may be more.")
    find(page, "-399.")
    expect(page.locator("#vertex-name")).to_have_text("shop-399.example")
    owner = Api(site.workers[0].port, "v2").get("edge", graph="jobs", id="shop-399.example")[
        "owner"
    ]
    expect(page.locator("#ends tbody tr").first).to_have_text(f"{owner}serves it")
    expect(page.locator("#fleet .chosen button")).to_have_text(owner)


def test_ids_that_differ_get_labels_that_differ(page, site):
    long = "x" * 40
    ids = [f"{long}{a}{long}{b}{long}" for a in "12" for b in "12"]
    ids += [f"cluster-of-the-{zone}-probes-of-the-shop" for zone in ("east", "west")]
    ids += ["a", "a ", " a", "a b", "a  b", "a\xa0b", "\xe9", "e\u0301", "\n", "\\u{a}", "a\ufe00"]
    visit(page, site, graph="star")
    script = """async (ids) => {
        const labels = (await import("./page/ids.js")).labelsFor(ids, 20);
        return ids.map((id) => labels.get(id));
    }"""
    labels = page.evaluate(script, ids)
    looks = {" ".join(unicodedata.normalize("NFKC", label).split()) for label in labels}
    assert len(looks) == len(ids)
    assert max(map(len, labels)) <= 26
    assert "east" in labels[4]


def test_hostile_ids_stay_text(page, site):
    visit(page, site, graph=MARKUP)
    expect(page.locator("#graph-name")).to_have_text(MARKUP)
    expect(page.locator("#drawing .vertex")).to_have_count(len(HOSTILE))
    expect(page.locator("#letters")).to_contain_text("unknown_op")
    expect(page.locator("#letters code")).to_contain_text("<img src=x")
    find(page, MARKUP)
    expect(page.locator("#matches tbody tr")).to_have_count(2)  # An edge has that id as well.
    page.locator("#matches button").first.click()
    expect(page.locator("#edges tbody tr")).to_have_count(len(HOSTILE) + 2)
    for name in HOSTILE[1:]:
        shown = name.replace("\u202e", r"\u{202e}").replace("\n", r"\u{a}")
        page.locator("#edges").get_by_title(shown, exact=True).first.click()
        expect(page.locator("#vertex-name")).to_have_attribute("title", shown)
        expect(page.locator("#terms")).to_be_visible()
        page.go_back()
    expect(page.locator("#vertex-name")).to_have_text(MARKUP)
    page.get_by_role("button", name="List").click()
    expect(page.locator("#fleet tbody tr")).to_have_count(len(HOSTILE))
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


@pytest.mark.parametrize("view", ["drawing", "list"])
def test_it_fits_a_narrow_screen_and_reads_in_light_and_dark(page, site, view):
    page.set_viewport_size({"width": 340, "height": 700})
    visit(page, site, graph=MARKUP, vertex="x" * 900, view=view)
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
        names = "star", "live", "large", "jobs", MARKUP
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


def test_numbered_copies_show_their_own_loads_and_edges(page, deploy):
    d, demands = deploy(placement="copy", **ENABLED), {"a": 6, "b": 8, "giant": 15}
    jobs = [insert("w", "w", id=name, demand=demand) for name, demand in demands.items()]
    d.send([vertex("default", "w", capacity=10), *jobs])
    d.start().wait_ready()
    visit(page, d, graph="default", view="list", vertex="w")
    expect(page.locator("#served tbody tr")).to_have_count(3)
    expect(page.locator("#fleet tbody tr")).to_contain_text("1 in excess")
    heights = re.findall(r"v-([\d.]+)", page.locator("#fleet .used").get_attribute("d"))
    assert sorted(map(float, heights)) == pytest.approx([0.6 * 18, 0.8 * 18])
    expect(page.locator("#copies .over")).to_have_attribute("title", re.compile("load 15 of 10"))
    for name, demand in demands.items():
        page.locator("#copies").get_by_title(f"load {demand} of").click()
        expect(page.locator("#served button")).to_have_text([name])


def test_with_the_api_off_it_says_how_to_turn_it_on(page, deployment):
    worker = deployment.start()
    worker.wait_for(lambda: worker.get("/")[0] == 200, "the page")
    page.goto(worker.url)
    expect(page.locator("#off")).to_be_visible()
    expect(page.locator("#off")).to_contain_text("streamcover run --api-enabled")
