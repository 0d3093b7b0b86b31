"""lfcd as a shared cache (RFC 9111). Files are aged by their Age and Date, never by waiting."""

import gzip
import time
from email.utils import formatdate

import twists
from content import Content, Literal, MiB
from origin import Reply
from scene import Scene
from waiting import await_true

STALE = {"Cache-Control": "max-age=100", "Age": 200}


def date(seconds_from_now):
    return formatdate(time.time() + seconds_from_now, usegmt=True)


class CacheScene(Scene):
    def stored(self, headers=None, request=()):
        """A new file that has been downloaded once."""
        file = self.origin.offer(f"/file{len(self.origin.routes)}", MiB, headers)
        self.expect_miss(file, request)
        return file

    def expect_revalidation(self, file, headers=()):
        asked = len(file.requests)
        response = self.download(file, headers)
        self.assertEqual([request.status for request in file.requests[asked:]], [304])
        return response


class Freshness(CacheScene):
    def test_cold_file_is_one_request_and_then_none(self):
        iso = self.origin.offer("/disk.iso", 20 * MiB + 1, {"X-Checked-By": "nobody"})
        first, second = self.expect_miss(iso), self.expect_hit(iso)
        self.assertEqual([request["Range"] for request in iso.requests], [None])
        self.assertRegex(first["Cache-Status"], "^lfcache; fwd=uri-miss; stored")
        self.assertRegex(second["Cache-Status"], "^lfcache; hit")
        self.assertIn("Via", second.fields)
        for name, value in iso.fields():
            self.assertEqual((first[name], second[name]), (value, value))

    def test_what_is_fresh(self):
        for headers in ({"Cache-Control": "max-age=100", "Age": 10},
                        {**STALE, "Age": "10, 200"}, {**STALE, "Age": "200.0"},
                        {"Cache-Control": "max-age=0, s-maxage=100"},
                        {"Cache-Control": "max-age=100", "Expires": date(-100)},
                        {"Cache-Control": None, "Expires": date(1000)},
                        {"Cache-Control": None}):  # by heuristic: it has not changed for years
            with self.subTest(headers):
                self.expect_hit(self.stored(headers))

    def test_what_is_stale_costs_one_conditional_request(self):
        for headers in (STALE, {"Cache-Control": "no-cache"},
                        {"Cache-Control": "max-age=100, s-maxage=0"},
                        {"Cache-Control": "max-age=100", "Date": date(-200)},
                        {"Cache-Control": None, "Expires": date(-1)},
                        {"Cache-Control": None, "Expires": "0"},
                        {"Cache-Control": None, "Last-Modified": date(-60), "Age": 100},
                        {**STALE, "ETag": None}, {**STALE, "ETag": 'W/"weak"'}):
            with self.subTest(headers):
                response = self.expect_revalidation(self.stored(headers))
                self.assertRegex(response["Cache-Status"], "^lfcache; fwd=stale")

    def test_age_includes_the_time_spent_in_other_caches(self):
        response = self.expect_hit(self.stored({"Age": 1000}))
        self.assertIn(int(response["Age"]), range(1000, 1100))

    def test_revalidation_renews_the_stored_fields(self):
        file = self.stored({**STALE, "X-Edition": "first"})
        file.headers = {"X-Edition": "second"}
        self.assertEqual(self.expect_revalidation(file)["X-Edition"], "second")
        self.assertEqual(self.expect_hit(file)["X-Edition"], "second")

    def test_changed_file_replaces_the_stale_one_in_a_single_request(self):
        file = self.stored(STALE)
        file.headers = {}
        file.replace(2 * MiB)
        self.expect_miss(file)
        self.expect_hit(file)
        self.assertEqual(len(file.requests), 2)
        self.lfcd.await_that(lambda: len(self.lfcd.blobs()) == 1, "the old version to be deleted")

    def test_file_that_is_gone_is_not_served_stale(self):
        file = self.stored(STALE)
        file.always(twists.answer(404))
        self.assertEqual(self.get(file).status, 404)

    def test_stale_if_error(self):
        for failure in twists.answer(503), twists.hang_up:
            file = self.stored({**STALE, "Cache-Control": "max-age=100, stale-if-error=1000"})
            file.always(failure)
            self.download(file)

    def test_stale_while_revalidate_answers_at_once_and_refreshes_behind(self):
        file = self.stored({**STALE, "Cache-Control": "max-age=100, stale-while-revalidate=1000"})
        old, gate = file.content, file.pause_before_head()
        file.replace()
        self.expect_whole(self.get(file), old)
        gate.await_arrival()
        gate.open()
        await_true(lambda: self.get(file).body == file.content.bytes(), "the new version")

    def test_error_that_claims_to_be_cacheable_does_not_replace_the_file(self):
        self.start(min_size=0)
        file = self.stored(STALE)
        file.twist(twists.answer(429, {"Cache-Control": "max-age=1000"}))
        self.assertEqual(self.get(file).status, 429)
        self.expect_revalidation(file)

    def test_must_revalidate_forbids_a_stale_answer(self):
        file = self.stored({**STALE, "Cache-Control": "max-age=100, must-revalidate"})
        file.always(twists.hang_up)
        self.assertIn(self.get(file, {"Cache-Control": "max-stale"}).status, (502, 504))


class ClientWishes(CacheScene):
    def test_conditional_requests_are_answered_from_the_cache(self):
        file = self.stored()
        modified = file.fields()["Last-Modified"]
        for status, conditions in (
                (304, {"If-None-Match": '"v0"'}), (304, {"If-None-Match": '"x", W/"v0"'}),
                (304, {"If-None-Match": "*"}), (200, {"If-None-Match": '"x"'}),
                (304, {"If-Modified-Since": modified}), (200, {"If-Modified-Since": formatdate(0)}),
                (200, {"If-None-Match": '"x"', "If-Modified-Since": modified})):
            response = self.get(file, conditions)
            self.assertEqual((response.status, response["ETag"]), (status, '"v0"'), conditions)
        self.assertEqual(len(file.requests), 1)

    def test_one_clients_304_is_not_anothers_file(self):
        file = self.origin.offer("/disk.iso", MiB)
        self.assertEqual(self.get(file, {"If-None-Match": '"v0"'}).status, 304)
        self.download(file)

    def test_client_can_demand_a_check(self):
        file = self.stored({"Age": 1000})
        for directive in "no-cache", "max-age=0", "max-age=500", "min-fresh=3000":
            with self.subTest(directive):
                self.expect_revalidation(file, {"Cache-Control": directive})

    def test_client_can_accept_a_stale_file(self):
        file = self.stored(STALE)
        self.expect_hit(file, {"Cache-Control": "max-stale=1000"})
        self.expect_revalidation(file, {"Cache-Control": "max-stale=10"})

    def test_only_if_cached_never_asks_the_origin(self):
        wish, cold = {"Cache-Control": "only-if-cached"}, self.origin.offer("/cold", MiB)
        self.expect_hit(self.stored(), wish)
        self.assertEqual((self.get(cold, wish).status, cold.requests), (504, []))

    def test_client_can_forbid_storing(self):
        self.expect_miss(self.stored(request={"Cache-Control": "no-store"}))


class Invalidation(CacheScene):
    def test_unsafe_method_invalidates(self):
        file = self.stored()
        for method in "POST", "PUT", "DELETE", "BREW":
            file.replace()
            self.assertEqual(self.get(file, method=method, body=b"x").status, 204)
            self.expect_miss(file)

    def test_failed_or_safe_request_does_not(self):
        file = self.stored()
        self.get(file, method="OPTIONS")
        file.twist(twists.answer(403))
        self.get(file, method="DELETE")
        self.expect_hit(file)

    def test_location_is_invalidated_only_by_its_own_origin(self):
        file = self.stored()

        def post_to(origin):
            form = origin.route("/form", lambda _: Reply(303, {"Location": file.url}))
            self.get(form, method="POST", body=b"x")

        post_to(self.new_origin())
        self.expect_hit(file)
        file.replace()
        post_to(self.origin)
        self.expect_miss(file)


class Identity(CacheScene):
    def test_query_and_origin_tell_files_apart(self):
        for origin in self.origin, self.new_origin():
            origin.route("/get", lambda request: Reply(
                200, {"Cache-Control": "max-age=100", "ETag": '"same"'},
                Content(MiB, (request["Host"], request.target))))
            for target in ["/get", "/get?id=1", "/get?id=2"] * 2:
                self.expect_whole(self.get(origin.url(target)),
                                  Content(MiB, (origin.authority, target)))
            self.assertEqual(len(origin.requests), 3)

    def test_gzip_and_identity_never_share_bytes_even_under_one_tag_and_length(self):
        packed = Literal(gzip.compress(Content(MiB).bytes(), 0))
        variants = {"gzip": packed, None: Content(packed.size)}
        headers = {"Vary": "Accept-Encoding"}
        files = {coding: self.origin.offer("/data", content, headers | {"Content-Encoding": coding})
                 for coding, content in variants.items()}
        route = self.origin.route(
            "/data", lambda request: files[request["Accept-Encoding"]].reply_to(request))
        part = self.get(route, {"Accept-Encoding": "gzip", "Range": "bytes=0-99999"})
        self.expect_ranges(part, packed, (0, 99999))
        for coding in [None, "gzip"] * 2:
            response = self.get(route, {"Accept-Encoding": coding})
            self.expect_whole(response, variants[coding])
            self.assertEqual(response["Content-Encoding"], coding)
        self.assertLessEqual(route.body_bytes, 2 * packed.size)

    def test_encodings_stay_apart_when_the_origin_forgets_vary(self):
        file = self.origin.offer("/data", 2 * MiB, {"Content-Encoding": "gzip"})
        self.get(file, {"Accept-Encoding": "gzip", "Range": "bytes=0-99999"})
        file.headers, file.versions = {}, [Content(2 * MiB, "identity")]
        self.expect_ranges(self.get(file, {"Range": "bytes=1000000-1999999"}), file.content,
                           (1000000, 1999999))
        self.assertIsNone(self.download(file)["Content-Encoding"])

    def test_vary_star_is_never_a_hit(self):
        file = self.stored({"Vary": "*"})
        file.replace()
        self.expect_miss(file)


class Privacy(CacheScene):
    def test_what_is_not_for_everyone_is_not_stored_and_the_reason_is_given(self):
        for reason, headers, request in (
                ("no-store", {"Cache-Control": "no-store"}, {}),
                ("private", {"Cache-Control": "private, max-age=100"}, {}),
                ("authorized", {}, {"Authorization": "Basic eDp5"})):
            file = self.origin.offer(f"/{reason}", MiB, headers)
            self.assertIn(f"detail={reason}", self.download(file, request)["Cache-Status"])
            self.assertEqual(self.lfcd.blobs(), [])
            self.expect_miss(file, request)
        self.expect_miss(file)

    def test_authorized_response_that_is_marked_public_is_not_shared_either(self):
        file = self.origin.offer("/disk.iso", MiB, {"Cache-Control": "public, max-age=100"})
        self.expect_miss(file, {"Authorization": "Basic eDp5"})
        self.expect_miss(file)

    def test_cookie_reaches_only_the_client_it_was_set_for(self):
        file = self.origin.offer("/disk.iso", MiB, {"Set-Cookie": "visitor=alice"})
        self.assertEqual(self.download(file)["Set-Cookie"], "visitor=alice")
        file.headers = {"Set-Cookie": "visitor=bob"}
        self.assertIsNone(self.expect_hit(file)["Set-Cookie"])
        response = self.expect_revalidation(file, {"Cache-Control": "no-cache"})
        self.assertEqual(response["Set-Cookie"], "visitor=bob")
        self.lfcd.restart()
        self.assertIsNone(self.expect_hit(file)["Set-Cookie"])
