target_sources(fuseecore PRIVATE audit.cc block_keeper.cc client.cc housekeeper.cc keyspace.cc sweeper.cc)
