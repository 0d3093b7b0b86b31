"""A mirror route as a torrent's web seed."""

import hashlib

from content import Content, KiB, MiB
from test_real_clients import ClientScene

PIECE = 256 * KiB


def bencode(value):
    if isinstance(value, int):
        return b"i%de" % value
    if isinstance(value, list):
        return b"l" + b"".join(map(bencode, value)) + b"e"
    if isinstance(value, dict):
        return b"d" + b"".join(bencode(key) + bencode(value[key]) for key in sorted(value)) + b"e"
    data = value.encode() if isinstance(value, str) else value
    return b"%d:%s" % (len(data), data)


def info(name, data, **layout):
    pieces = b"".join(hashlib.sha1(data[at:at + PIECE]).digest()
                      for at in range(0, len(data), PIECE))
    return {"name": name, "piece length": PIECE, "pieces": pieces,
            **(layout or {"length": len(data)})}


class WebSeeds(ClientScene):
    def setUp(self):
        super().setUp()
        self.start(mirror=f"images={self.origin.url('/pub')}")
        self.route = f"{self.lfcd.url}/images"

    def fetch_torrent(self, torrent, path="/bt/a.torrent"):
        text = torrent if isinstance(torrent, bytes) else bencode(torrent)
        self.origin.offer(f"/pub{path}", text)
        response = self.get(f"/images{path}", {"Host": self.lfcd.url.removeprefix("http://")})
        self.assertEqual(response.status, 200)
        return response.body

    def aria2(self):
        self.run_client("aria2c", "--no-conf", "--enable-dht=false", "--bt-enable-lpd=false",
                        "--interface=127.0.0.1", "--disable-ipv6", "--seed-time=0",
                        "--follow-torrent=mem", "--file-allocation=none", "--async-dns=false",
                        f"{self.route}/bt/a.torrent", http_proxy="")

    def test_second_download_by_aria2_takes_nothing_from_the_origin(self):
        iso = self.origin.offer("/pub/bt/a.iso", 2 * MiB + 5)
        self.fetch_torrent({"info": info("a.iso", iso.content.bytes())})
        self.aria2()
        self.expect_saved("a.iso", iso.content)
        asked = len(self.origin.requests)
        self.aria2()
        self.expect_saved("a.iso", iso.content)
        self.assertEqual(self.origin.requests[asked:], [])

    def test_seed_comes_first_and_nothing_else_changes(self):
        self.origin.offer("/pub/bt/a%20b.iso", b"data")
        torrent = {"announce": "http://t.example.org/", "info": info("a b.iso", b"data"), "z": 1}
        ours, other = f"{self.route}/bt/a%20b.iso", "http://other.example.org/x/"
        for number, (given, kept) in enumerate([({}, []), ({"url-list": ""}, []),
                                                ({"url-list": other}, [other]),
                                                ({"url-list": [other, "x"]}, [other, "x"])]):
            self.assertEqual(self.fetch_torrent(torrent | given, f"/bt/{number}.torrent"),
                             bencode(torrent | {"url-list": [ours, *kept]}))

    def test_payload_is_found_where_the_torrents_own_seeds_point(self):
        self.origin.offer("/pub/iso/a.iso", b"data")
        self.origin.offer("/pub/far/away/a.iso", b"data")
        for number, (seed, ours) in enumerate([
                (self.origin.url("/pub/far/away/"), "far/away/a.iso"),
                ("https://master.example.org/release/iso/a.iso", "iso/a.iso")]):
            torrent = {"info": info("a.iso", b"data"), "url-list": [seed]}
            self.assertEqual(self.fetch_torrent(torrent, f"/bt/{number}.torrent"),
                             bencode(torrent | {"url-list": [f"{self.route}/{ours}", seed]}))

    def test_seed_of_many_files_is_their_folders_parent(self):
        self.origin.offer("/pub/bt/set/disks/1.img", b"data")
        files = [{"length": 0, "path": ["empty"]}, {"length": 4, "path": ["disks", "1.img"]}]
        torrent = {"info": info("set", b"data", files=files)}
        self.assertEqual(self.fetch_torrent(torrent),
                         bencode(torrent | {"url-list": [f"{self.route}/bt/"]}))
        self.lfcd.restart(public_url="https://cache.example.org/")
        self.assertEqual(self.fetch_torrent(torrent),
                         bencode(torrent | {"url-list": ["https://cache.example.org/images/bt/"]}))

    def test_anything_else_is_served_unchanged(self):
        self.origin.offer("/pub/bt/other.iso", b"another length")
        self.origin.offer("/secret", b"data")
        whole = bencode({"info": info("absent.iso", b"data")})
        for number, text in enumerate([
                whole, whole[:-9], b"<html>", b"l" * 100000, Content(9 * MiB).bytes(),
                bencode({"info": info("other.iso", b"data")}),
                bencode({"info": info("../../secret", b"data")})]):
            self.assertEqual(self.fetch_torrent(text, f"/bt/{number}.torrent"), text)
        self.assertEqual(self.get("/images/missing.torrent").status, 404)
        self.assertEqual(self.origin.routes["/secret"].requests, [])
