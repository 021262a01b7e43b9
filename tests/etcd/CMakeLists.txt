fusee_test(
  etcd_test
  SOURCES etcd_cluster.cc failover_test.cc store_test.cc
  LIBRARIES fusee_etcd fusee_redis_support)
add_dependencies(etcd_test fusee)
fusee_drives_programs(etcd_test)
