"""The token, the origin and the folder, on a server that each test starts."""

import http.client
import shlex
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from pivcore.viewer.work import Work
from pivcore.viewer.workspace import Workspace, command_line
from tests.viewer.conftest import serving

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
}
SCRIPT = "static/js/bokeh-api.min.js"


@pytest.fixture(scope="module")
def viewer(tmp_path_factory):
    with serving(Workspace(tmp_path_factory.mktemp("empty"))) as running:
        yield running


def ask(viewer, path, **headers):
    """Send a request to the viewer; `path` may hold its {token}."""
    address = urlsplit(viewer.url)
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=120)
    try:
        connection.request("GET", path.format(token=address.path.strip("/")), headers=headers)
        return connection.getresponse()
    finally:
        connection.close()


def test_it_listens_on_loopback_only(viewer):
    assert [socket.getsockname()[0] for socket in viewer.sockets] == ["127.0.0.1"]


@pytest.mark.parametrize("path", ["/", "/ws", f"/{SCRIPT}", "/wrong/", "/{token}x/", "/?token={token}", "/%C3%A9/"])
def test_nothing_is_served_without_the_token(viewer, path):
    assert ask(viewer, path).status == 403


def test_other_origins_and_host_names_are_refused_even_with_the_token(viewer):
    own = urlsplit(viewer.url).netloc
    assert ask(viewer, f"/{{token}}/{SCRIPT}", Origin=f"http://{own}").status == 200
    assert ask(viewer, f"/{{token}}/{SCRIPT}", Host="localhost:1234", Origin="http://localhost:1234").status == 200
    for headers in (
        {"Origin": "http://other.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "other.invalid"},
        {"Host": "localhost.other.invalid:80"},
    ):
        assert ask(viewer, f"/{{token}}/{SCRIPT}", **headers).status == 403
        assert ask(viewer, "/{token}/ws", **UPGRADE, **headers).status == 403


def test_the_page_may_not_be_framed_or_pass_its_address_on(viewer):
    answer = ask(viewer, f"/{{token}}/{SCRIPT}")
    assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
    assert answer.headers["Referrer-Policy"] == "no-referrer"


def test_the_address_for_the_browser_works_once(viewer):
    path = urlsplit(viewer.single_use_url()).path
    assert ask(viewer, path).headers["Location"] == urlsplit(viewer.url).path
    assert ask(viewer, path).status == 403


def test_no_file_of_the_folder_or_beyond_is_served(viewer, tmp_path):
    (tmp_path / "private.txt").write_text("private")
    for path in (f"/{{token}}/static/{'../' * 12}{tmp_path}/private.txt", f"/{{token}}/{tmp_path}/private.txt"):
        assert ask(viewer, path).status in (403, 404)


def test_the_report_has_a_token_of_its_own_and_runs_apart(viewer, tmp_path):
    path, report = urlsplit(viewer.report_url).path, viewer.work.workspace.report
    assert ask(viewer, path).status == 404
    report.parent.mkdir()
    report.write_text("forces")
    answer = ask(viewer, path)
    assert (answer.status, answer.headers["Content-Security-Policy"][:8]) == (200, "sandbox ")
    assert ask(viewer, f"{path}/ws", **UPGRADE).headers["Content-Length"] == str(len("forces"))
    for refused in (ask(viewer, path + "x"), ask(viewer, path, Origin="null"), ask(viewer, path, Host="other.invalid")):
        assert refused.status == 403
    (tmp_path / "private.txt").write_text("private")
    report.unlink()
    report.symlink_to(tmp_path / "private.txt")
    assert ask(viewer, path).status == 404


@pytest.fixture
def folders(tmp_path):
    inside, outside = tmp_path / "run", tmp_path / "run_other"
    for folder in (inside, outside):
        folder.mkdir()
    (outside / "field.nc").write_text("")
    (inside / "link").symlink_to(outside)
    (inside / "field.nc").symlink_to(outside / "field.nc")
    (inside / "dangling.csv").symlink_to(outside / "new.csv")
    return inside, outside


@pytest.mark.parametrize(
    "name", ["../run_other/a.csv", "{outside}/a.csv", "link/a.csv", "dangling.csv", "", ".pivcore/a.csv"]
)
def test_nothing_is_saved_outside_the_folder(folders, name):
    inside, outside = folders
    with pytest.raises(PermissionError):
        Workspace(inside, allowed=[outside]).target(name.format(outside=outside))
    assert Workspace(inside).target("masks/a.csv", [".csv"]) == inside / "masks/a.csv"


def test_a_link_out_of_the_folder_is_read_only_if_allowed(folders):
    inside, outside = folders
    with pytest.raises(PermissionError, match=f"--allow {outside}"):
        Workspace(inside).fields_in(inside)
    assert Workspace(inside, allowed=[outside]).fields_in(inside) == [inside / "field.nc"]


@pytest.mark.parametrize("name", ["../run_other/field.nc", "{outside}/field.nc", "link/field.nc", "field.nc"])
def test_no_typed_name_opens_a_file_outside_the_folder(folders, name):
    inside, outside = folders
    with pytest.raises(PermissionError):
        Workspace(inside).existing(name.format(outside=outside))


def test_the_work_is_neither_read_nor_kept_through_a_link(folders):
    inside, outside = folders
    (inside / "pivcore-view.json").symlink_to(outside / "field.nc")
    (inside / ".pivcore-view").symlink_to(outside)
    work = Work(Workspace(inside))
    work.save({"windows": "32"}, "")
    assert ("is not within" in work.fault, (outside / "field.nc").read_text()) == (True, "")
    with pytest.raises(PermissionError):
        work.workspace.draft("mask.csv")


def test_a_name_stays_one_word_of_a_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["a b; $(c) 'd'", "-o"]
    words = shlex.split(command_line(["piv", *(Path.cwd() / name for name in names)]))
    assert words == ["pivcore", "piv", names[0], "./-o"]


def test_the_command_names_a_missing_folder_and_a_port_that_is_taken(cli, viewer, tmp_path):
    assert "does not exist" in cli("view", tmp_path / "nothing").output
    assert "cannot be used" in cli("view", tmp_path, "--port", urlsplit(viewer.url).port, "--no-browser").output
