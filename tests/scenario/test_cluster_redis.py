"""The directory in Redis Cluster."""

import os
import subprocess
import tempfile
import unittest

from paths import program
from redis_cluster import RedisCluster, needs_redis


@needs_redis
class InRedis(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        folder = tempfile.TemporaryDirectory(prefix="lfcache-redis-")
        cls.addClassCleanup(folder.cleanup)
        cls.redis = RedisCluster(folder.name, cls.addClassCleanup)

    def test_contract_of_the_stores_holds(self):
        run = subprocess.run([program("tests/unit/directory_test")], text=True, capture_output=True,
                             env={**os.environ, "LFCACHE_TEST_STORE": self.redis.url})
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
