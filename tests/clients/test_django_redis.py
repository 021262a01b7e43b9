import django.conf
import django.core.cache

from cluster import GATEWAYS, ClusterTest


class DjangoRedis(ClusterTest):
    @classmethod
    def setUpClass(cls) -> None:
        super().setUpClass()
        django.conf.settings.configure(CACHES={
            f"gateway{gateway}": {"BACKEND": "django_redis.cache.RedisCache",
                                  "LOCATION": cls.cluster.url(gateway)}
            for gateway in range(GATEWAYS)})

    def setUp(self) -> None:
        super().setUp()
        self.caches = [django.core.cache.caches[f"gateway{gateway}"]
                       for gateway in range(GATEWAYS)]

    def test_values_and_deadlines(self) -> None:
        first, second, third = self.caches
        first.set("user", {"name": "Ada", "tags": [1, 2]}, timeout=1000)
        self.assertEqual(second.get("user"), {"name": "Ada", "tags": [1, 2]})
        self.assertFalse(third.add("user", "someone else"))
        self.assertTrue(900 < second.ttl("user") <= 1000)
        self.assertTrue(third.persist("user"))
        self.assertIsNone(first.ttl("user"))

    def test_counters(self) -> None:
        self.caches[0].set("visits", 10)
        self.assertEqual([cache.incr("visits") for cache in self.caches], [11, 12, 13])
        self.assertRaises(ValueError, self.caches[1].incr, "absent")

    def test_patterns(self) -> None:
        first, second, third = self.caches
        pages = {f"page:{number}": number for number in range(300)}
        first.set_many(pages | {"other": 1})
        self.assertEqual(second.get_many(list(pages)), pages)
        self.assertEqual(set(third.iter_keys("page:*")), set(pages))
        self.assertEqual(second.delete_pattern("page:*"), len(pages))
        self.assertEqual(first.keys("*"), ["other"])
        third.clear()
        self.assertIsNone(first.get("other"))

    def test_lock(self) -> None:
        with self.caches[0].lock("report"):
            self.assertFalse(self.caches[1].lock("report").acquire(blocking=False))
        self.assertTrue(self.caches[2].lock("report").acquire(blocking=False))
