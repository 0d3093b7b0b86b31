"""One file at several locations, recognised by its bytes; and origins that lie about them."""

import base64
import socket
import threading

import twists
from chaos import flip_byte
from content import BLOCK, Content, KiB, MiB
from origin import Reply
from scene import Scene
from waiting import await_true, in_parallel

POPULAR = Content(MiB, "popular")


def claim(content):
    return {"Repr-Digest": f"sha-256=:{as_base64(content)}:"}


def as_base64(content):
    return base64.b64encode(bytes.fromhex(content.sha256())).decode()


def altered(content, *offsets):
    data = bytearray(content.bytes())
    for offset in offsets:
        data[offset] ^= 1
    return bytes(data)


class TwoOrigins(Scene):
    options = {"scrub_rate": 0}

    def setUp(self):
        super().setUp()
        self.other = self.new_origin()

    def store_popular(self, content=POPULAR):
        file = self.origin.offer("/disk.iso", content)
        self.expect_miss(file)
        return file

    def await_files(self, count):
        self.lfcd.await_that(lambda: len(self.lfcd.blobs()) == count, f"{count} files on disk")
        self.assertEqual(self.lfcd.status()["objects"], count)


class Merging(TwoOrigins):
    def store_twice(self):
        first = self.store_popular()
        second = self.other.offer("/copy", POPULAR, {"Content-Type": "text/x-copy", "ETag": '"c"'})
        self.expect_miss(second)
        self.await_files(1)
        return first, second

    def test_equal_files_are_stored_once_and_keep_their_own_headers(self):
        first, second = self.store_twice()
        self.assertEqual(self.lfcd.status()["bytes_stored"], POPULAR.size)
        self.assertEqual(self.lfcd.status()["bytes_merged"], POPULAR.size)
        self.lfcd.kill()
        self.lfcd.start()
        self.assertEqual(self.expect_hit(first)["ETag"], '"v0"')
        self.assertEqual(self.expect_hit(second)["Content-Type"], "text/x-copy")

    def test_budget_counts_them_once(self):
        self.start(cache_size="2M")
        copies = [self.origin.offer(f"/{n}", POPULAR) for n in range(6)]
        for copy in copies:
            self.expect_miss(copy)
            self.await_files(1)
        for copy in copies:
            self.expect_hit(copy)

    def test_one_name_is_removed_or_changed_and_the_other_stays(self):
        first, second = self.store_twice()
        self.get(first, method="DELETE")
        self.expect_hit(second)
        self.expect_miss(first)
        self.await_files(1)
        second.replace()
        second.headers.clear()
        self.download(second, {"Cache-Control": "no-cache"})
        self.expect_hit(first)

    def test_lookalike_that_differs_in_two_bytes_stays_apart(self):
        lookalike = self.other.offer("/disk.iso", altered(POPULAR, 300_000, 700_000))
        self.expect_miss(lookalike)
        popular = self.store_popular()
        self.assertEqual(list(popular.fields()), list(lookalike.fields()))
        self.expect_miss(self.other.offer("/copy", POPULAR))
        self.lfcd.await_counter("bytes_merged", POPULAR.size)
        self.await_files(2)
        self.expect_hit(popular)
        self.expect_hit(lookalike)

    def test_origin_that_repairs_a_shared_file_cannot_alter_it_for_the_other(self):
        honest, turncoat = self.store_twice()
        self.lfcd.stop()
        flip_byte(self.lfcd.blobs()[0], 5)
        turncoat.replace(altered(POPULAR, 9))
        del turncoat.versions[0]  # the same validators
        self.lfcd.start()
        self.download(turncoat)
        self.assertEqual(turncoat.body_bytes, POPULAR.size + BLOCK)
        self.download(honest)


class Claims(TwoOrigins):
    def offer_held(self, path, content, headers):
        """A file whose origin sends no more than its first bytes, unless asked for a range."""
        file = self.other.offer(path, content, headers)
        gate = self.other.gate()
        file.always(lambda reply: reply.status == 200 and reply.events.append((KiB, gate.hold)))
        return file

    def expect_claims(self, proved, unproved):
        status = self.lfcd.status()
        self.assertEqual((status["claims_proved"], status["claims_unproved"]), (proved, unproved))

    def test_second_location_sends_less_than_an_eighth(self):
        content = Content(32 * MiB)
        self.store_popular(content)
        # On loopback the kernel would take 4 MiB from the origin before it had sent any.
        self.other.listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 256 * KiB)
        mirror = self.other.offer("/copy", content, {**claim(content), "ETag": '"mirror"'})
        self.assertEqual(self.download(mirror)["ETag"], '"mirror"')
        await_true(lambda: mirror.idle, "the download to be stopped")
        self.assertLess(mirror.body_bytes, content.size // 8)
        self.assertLess(self.lfcd.status()["bytes_from_origin"], content.size + 512 * KiB)
        self.await_files(1)
        self.lfcd.restart()
        self.expect_hit(mirror)

    def test_each_form_of_claim_ends_the_download(self):
        self.store_popular()
        self.lfcd.restart()
        forms = {"/repr": claim(POPULAR), "/digest": {"Digest": f"SHA-256={as_base64(POPULAR)}"},
                 "/artifact": {"X-Checksum-Sha256": POPULAR.sha256().upper()},
                 "/bucket": {"x-amz-checksum-sha256": as_base64(POPULAR)},
                 f"/blobs/sha256:{POPULAR.sha256()}": {}}
        for path, headers in forms.items():
            with self.subTest(path):
                self.download(self.offer_held(path, POPULAR, headers))
        self.expect_claims(len(forms), 0)

    def test_claim_on_a_range_brings_the_whole_file(self):
        self.store_popular()
        mirror = self.other.offer("/copy", POPULAR, claim(POPULAR))
        self.download_ranges(mirror, (POPULAR.size - 10, POPULAR.size - 1))
        self.expect_hit(mirror)

    def test_probes_follow_a_mirror_route_to_where_it_was_redirected(self):
        self.start(mirror=f"hub={self.origin.url('/hub')}")
        self.store_popular()
        storage = self.offer_held("/object", POPULAR, claim(POPULAR))
        hub = self.origin.route("/hub/file", lambda _: Reply(302, {"Location": storage.url + "?s"}))
        for _ in range(2):
            self.expect_whole(self.get(self.lfcd.url + "/hub/file"), POPULAR)
        self.expect_claims(1, 0)
        self.assertEqual(len(hub.requests), 1)

    def test_crowd_shares_one_check(self):
        self.store_popular()
        mirror = self.offer_held("/copy", POPULAR, claim(POPULAR))
        in_parallel(self.download, [mirror] * 8)
        self.expect_claims(1, 0)

    def test_true_digest_for_other_bytes_poisons_nobody(self):
        liar = self.other.offer("/liar", POPULAR.size, claim(POPULAR))
        self.expect_miss(liar)
        popular = self.origin.offer("/disk.iso", POPULAR, claim(POPULAR))
        self.expect_miss(popular)
        self.download(self.origin.offer("/copy", POPULAR, claim(POPULAR)))
        self.expect_claims(1, 0)
        self.expect_hit(liar)

    def test_origin_that_lacks_the_file_cannot_obtain_it(self):
        popular = self.store_popular()
        data, junk = POPULAR.bytes(), Content(POPULAR.size, "junk").bytes()
        half = POPULAR.size // 2 - 8 * KiB
        possessions = {"nothing": junk, "half": data[:half] + junk[half:],
                       "ends": data[:BLOCK] + junk[BLOCK:-BLOCK] + data[-BLOCK:],
                       "all but the first byte": altered(POPULAR, 0),
                       "all but the last byte": altered(POPULAR, -1)}
        for number, (name, has) in enumerate(possessions.items()):
            with self.subTest(name):
                thief = self.other.offer(f"/{number}", has, claim(POPULAR))
                self.download(thief)
                self.expect_hit(thief)
        self.expect_claims(0, len(possessions))
        self.expect_hit(popular)

    def test_probes_that_are_dodged_prove_nothing(self):
        self.store_popular()

        def send_nothing(reply):
            reply.framing, reply.stop = "chunked", reply.start

        dodges = [twists.ignore_range, twists.shift_range(1), twists.shorten_range(1),
                  twists.cut_after(10), twists.answer(304), send_nothing]
        for number, dodge in enumerate(dodges):
            mirror = self.other.offer(f"/{number}", POPULAR, claim(POPULAR))
            mirror.always(lambda reply, dodge=dodge: reply.status == 206 and dodge(reply))
            self.download(mirror)
        self.expect_claims(0, len(dodges))

    def test_origin_that_serves_one_request_at_a_time_is_not_awaited_for_ever(self):
        self.store_popular()
        mirror, gate = self.other.offer("/copy", POPULAR, claim(POPULAR)), self.other.gate()
        mirror.always(lambda reply: reply.status == 206 and gate.hold())
        self.download(mirror)
        self.expect_claims(0, 1)

    def test_client_may_leave_during_the_check(self):
        self.store_popular()
        mirror, probed = self.other.offer("/copy", POPULAR, claim(POPULAR)), threading.Event()
        gate = self.other.gate()
        mirror.always(lambda reply: reply.status == 206 and (probed.set(), gate.hold()))
        with self.lfcd.connect() as connection:
            connection.ask(mirror)
            await_true(probed.is_set, "a probe")
        self.lfcd.await_counter("requests", 2)
        gate.open()
        self.download(mirror)

    def test_file_that_needed_a_secret_is_lent_to_nobody(self):
        secrets = [("?token=1", {}), ("", {"Cookie": "id=1"}), ("", {"Authorization": "Bearer 1"})]
        for number, (query, headers) in enumerate(secrets):
            file = self.origin.offer(f"/{number}", MiB, {"Cache-Control": "public, max-age=3600"})
            self.get(file.url + query, headers)
            guess = self.other.offer(f"/{number}", file.content, claim(file.content))
            self.expect_miss(guess)
        self.expect_claims(0, 0)

    def test_damaged_file_is_not_lent(self):
        self.store_popular()
        self.lfcd.stop()
        flip_byte(self.lfcd.blobs()[0], 5)
        self.lfcd.start()
        self.expect_miss(self.other.offer("/copy", POPULAR, claim(POPULAR)))

    def test_claims_can_be_turned_off(self):
        self.start(check_claims="no")
        self.store_popular()
        self.expect_miss(self.other.offer("/copy", POPULAR, claim(POPULAR)))
