import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.node import Node
from commonwatt.reports.dashboard.board import Board
from commonwatt.reports.dashboard.server import serving
from commonwatt.reports.section import Section, Table
from commonwatt.tcp import Address
from tests.contracts.world import World, readings_of
from tests.reports.reading import overflows
from tests.tools import require

NOON = readings_of([(0, 5000), (0, 0)], [(3000, 0), (0, 0)], [(4000, 0), (0, 0)])


@contextmanager
def cable_to(node_url):
    """Yields another URL of the node, and an event that unplugs it while set."""
    unplugged = threading.Event()

    class Forward(BaseHTTPRequestHandler):
        def do_POST(self):
            if unplugged.is_set():
                return
            node = HTTPConnection(urlsplit(node_url).netloc)
            question = self.rfile.read(int(self.headers["Content-Length"]))
            node.request("POST", "/", question, {"Content-Type": "application/json"})
            self.send_response_only(200)
            self.end_headers()
            self.wfile.write(node.getresponse().read())

    with ThreadingHTTPServer(("127.0.0.1", 0), Forward) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", unplugged
        server.shutdown()


@contextmanager
def dashboard(*source):
    command = [sys.executable, "-m", "commonwatt", "dashboard", *source, "--listen", ":0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[1], process
        finally:
            process.kill()


def test_the_page_follows_a_live_market_through_an_outage_without_reloading(visit):
    require("anvil")
    with start_node("anvil") as node_url, cable_to(node_url) as (cable_url, unplugged):
        world = World(Node.at(node_url), market="pool")
        with dashboard("--rpc", cable_url, "--address", world.deployment.address) as (url, process):
            assert url.startswith("http://127.0.0.1:")
            page = visit(url, width=375)
            page.evaluate("window.neverReloaded = true")
            page.get_by_text("Nothing has been settled yet").wait_for()

            world.pool(0, NOON)
            page.locator("#totals .value", has_text="5.0 kWh").wait_for()
            page.locator("#energy .point").first.wait_for(state="attached")
            assert not overflows(page)

            unplugged.set()
            page.get_by_text("The node cannot be read").wait_for()
            world.pool(2, NOON)
            assert "5.0 kWh" in page.inner_text("#totals")

            unplugged.clear()
            page.locator("#totals .value", has_text="10.0 kWh").wait_for()
            assert page.locator("#outage").count() == 0
            assert "The audit is clean" in page.inner_text("#audit")

            process.send_signal(signal.SIGINT)
            assert process.wait() == 0
            page.get_by_text("The dashboard does not answer").wait_for()
            assert page.evaluate("window.neverReloaded")


def test_an_update_keeps_the_readers_search_and_order(visit):
    def bills(factor):
        rows = [[f"<i>house</i>-{number}", str(number * factor)] for number in range(25)]
        return {"bills": Section("Bills", tables=[Table(["Who", "Bill"], rows)])}

    board = Board("Us", "")
    board.show(bills(1))
    with serving(board, Address("127.0.0.1", 0)) as url:
        page = visit(url)
        page.get_by_role("button", name="Bill").click()
        page.get_by_role("searchbox").press_sequentially("-2")
        board.show({"new": Section("New")} | bills(100))
        page.get_by_text("2400").wait_for()
        cells = page.locator("tbody tr:visible td")
        assert cells.all_text_contents() == ["2400", "2300", "2200", "2100", "2000", "200"]
        page.keyboard.type("3")
        assert page.locator("tbody tr:visible th").all_text_contents() == ["<i>house</i>-23"]
        assert page.locator("h2:visible").all_text_contents() == ["New", "Bills"]
