target_sources(fuseecore PRIVATE audit.cc block_keeper.cc client.cc compactor.cc evictor.cc
                                 follower.cc frozen_pool.cc housekeeper.cc sweeper.cc)
